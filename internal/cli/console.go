package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pollard/internal/api"
	"pollard/internal/config"
	"pollard/internal/console"
	"pollard/internal/events"
)

// gatewayPatience is how long the console waits for a gateway that may hang,
// where the user has not asked it for anything.
const gatewayPatience = 5 * time.Second

// notInConsole are the commands that start a program of their own, or are of no
// use without another shell.
var notInConsole = []string{"completion", "console", "demo", "receive", "run", "sim"}

func (a *app) consoleCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "console",
		Short: "Open a shell over these commands, fit for a serial line",
		Long: `Open a shell over these commands, with history, completion and paging, in plain
ASCII. It works whether or not the gateway runs.

Under the name pollard-console it is a login shell. With [board] console in the
configuration, the gateway itself offers it on a serial port, behind a password.`,
		Example: "  pollard console\n  usermod --shell /usr/bin/pollard-console technician",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			a.noteVisit(cmd.Context(), "login")
			defer a.noteVisit(context.WithoutCancel(cmd.Context()), "logout")
			return a.shell().Attach(cmd.Context(), os.Stdin, os.Stdout)
		},
	}
}

// commandLine returns the arguments that a process's own stand for. Started as a
// login shell, it opens the console or, as ssh asks with -c, runs one command.
func commandLine(argv []string) []string {
	name, args := argv[0], argv[1:]
	if !strings.HasPrefix(name, "-") && filepath.Base(name) != "pollard-console" {
		return args
	}
	if len(args) == 2 && args[0] == "-c" {
		if words, err := console.Words(args[1]); err == nil && len(words) > 0 {
			return words
		}
	}
	return append([]string{"console"}, args...)
}

// serveConsole offers the console on its own port until ctx ends.
func (a *app) serveConsole(ctx context.Context, c config.Console, log *events.Log) error {
	port := console.Port{Shell: a.shell(), Path: c.Port, Serial: c.Serial, Password: c.Password, Events: log}
	return port.Run(ctx)
}

// noteVisit records a login or a logout, if the gateway is there to do so.
func (a *app) noteVisit(ctx context.Context, what string) {
	ctx, cancel := context.WithTimeout(ctx, gatewayPatience)
	defer cancel()
	message := "console " + what
	if terminal, _ := os.Readlink("/proc/self/fd/0"); strings.HasPrefix(terminal, "/dev/") {
		message += " on " + terminal
	}
	_, _ = api.Note.Call(ctx, a.client(), events.Event{
		Topic: events.Security, Code: events.Code("console-" + what), Message: message,
	})
}

func (a *app) shell() console.Shell {
	return console.Shell{Overview: a.overview, Run: a.runInConsole, Complete: a.complete}
}

// overview writes the console's first screen.
func (a *app) overview(ctx context.Context, w io.Writer, columns int) {
	ctx, cancel := context.WithTimeout(ctx, gatewayPatience)
	defer cancel()
	screen := a.child(w, w, columns)
	status, err := a.status(ctx)
	if err == nil {
		screen.printStatusText(status, summary)
	}
	switch {
	case ctx.Err() != nil:
		screen.note("The gateway does not answer. Try `status`; if it hangs, its watchdog restarts it.")
	case err != nil:
		screen.note(err.Error())
	case !status.Running: // so no alert speaks of the configuration
		_, err := a.loadConfig()
		if problems, broken := errors.AsType[config.Errors](err); broken {
			screen.note(fmt.Sprintf("! %s\n  Next: `check` lists every error, and `config undo` goes back.", problems[0]))
		} else if err != nil {
			screen.note("! " + err.Error())
		}
	}
}

func (a *app) runInConsole(ctx context.Context, job *console.Job, args []string) int {
	line := a.child(job.Output, job, job.Columns())
	line.ask = job.Ask
	if job.Output != job {
		line.width = 0 // a file has no width
	}
	root := line.rootCommand()
	root.InitDefaultCompletionCmd()
	cmd, rest, err := root.Find(args)
	switch {
	case slices.Equal(args, []string{"help", "paste"}):
		line.note(console.PasteHelp)
		return 0
	case len(args) == 1 && slices.Contains([]string{"help", "?", "-h", "--help"}, args[0]):
		printConsoleHelp(&line.stdout, root)
		return 0
	case err != nil:
		near := append(slices.DeleteFunc(root.SuggestionsFor(args[0]), isNotInConsole), "help")
		line.note(fmt.Sprintf("%.30q is not a command: try %s", args[0], strings.Join(near[:min(len(near), 3)], ", ")))
		return 2
	case cmd.HasParent() && isNotInConsole(strings.Fields(cmd.CommandPath())[1]):
		line.note(cmd.CommandPath() + " does not run inside the console: it needs the system's shell")
		return 2
	case streams(cmd, rest):
		job.Stream()
	}
	return line.execute(ctx, args)
}

func isNotInConsole(command string) bool { return slices.Contains(notInConsole, command) }

// streams reports whether a command prints without end, or for a program.
func streams(cmd *cobra.Command, args []string) bool {
	if cmd.ParseFlags(args) != nil {
		return false
	}
	toScreen := cmd.Name() == "support" && cmd.Flags().Arg(0) == "-"
	return toScreen || cmd.Name() == "trace" || slices.ContainsFunc([]string{"watch", "follow", "json", "csv"}, cmd.Flags().Changed)
}

// printConsoleHelp fits one screen, which the program's own help does not.
func printConsoleHelp(w io.Writer, root *cobra.Command) {
	for _, group := range root.Groups() {
		var names []string
		for _, cmd := range root.Commands() {
			if cmd.GroupID == group.ID && !isNotInConsole(cmd.Name()) {
				names = append(names, cmd.Name())
			}
		}
		if len(names) > 0 {
			fmt.Fprintf(w, "%-18s%s\n", group.Title, strings.Join(names, "  "))
		}
	}
	fmt.Fprint(w, `Files:            paste FILE    COMMAND > FILE

help COMMAND explains one, with examples. A new site takes these steps:
  config init       name the gateway and its server
  scan              find the port, its speed and the unit ids
  find              locate a value that the device's display shows
  config add        add the bus, the device and its tags
  values            compare them with the display
  uplink test       prove the way to the server

Tab completes. Up recalls a line. Ctrl-U clears it. Ctrl-C stops a command.
`)
}
