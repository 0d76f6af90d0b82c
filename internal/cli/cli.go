// Package cli is Pollard's commands, one to a file. The console runs the same
// ones, so a command touches the terminal only through its app.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"pollard/internal/api"
	"pollard/internal/paths"
	"pollard/internal/text"
)

// app is what one run of a command may use.
type app struct {
	stdout io.Writer // results
	stderr io.Writer // questions, progress and the log
	// ask shows a prompt and returns the line typed. It fails with io.EOF if
	// nobody is there, and returns when ctx ends.
	ask func(ctx context.Context, prompt string) (string, error)
	// width is the terminal's columns, or 0 where the output is not a terminal.
	width int

	configFlag string
	json       bool
}

// Main runs the command that the process was given and returns its exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	a := &app{stdout: os.Stdout, stderr: os.Stderr, ask: askOn(os.Stdin, os.Stderr), width: terminalWidth(os.Stdout)}
	return a.execute(ctx, commandLine(os.Args))
}

// execute runs one command line, reports its error, and returns its exit code.
func (a *app) execute(ctx context.Context, args []string) int {
	root := a.rootCommand()
	root.SetArgs(keepNegativeNumbers(root, args))
	called := false
	root.PersistentPreRun = func(_ *cobra.Command, args []string) {
		called = true
		restoreNegativeNumbers(args)
	}
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errQuiet):
		return 1
	case errors.Is(err, context.Canceled):
		a.complain("interrupted")
		return 1
	case !called:
		a.complain(strings.TrimSpace(err.Error()) + "\nSee `" + cmd.CommandPath() + " --help`.")
		return 2
	case api.IsInvalid(err):
		a.complain(err.Error())
		return 2
	default:
		a.complain(err.Error())
		return 1
	}
}

// runFor runs a command that has no end of its own, so that neither Ctrl-C nor
// the end of its time, if it is given one, is a failure.
func runFor(ctx context.Context, length durationFlag, run func(context.Context) error) error {
	if length > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(length))
		defer cancel()
	}
	if err := run(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

func (a *app) complain(message string) {
	for line := range strings.Lines(message) {
		fmt.Fprintln(a.stderr, text.Printable(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")))
	}
}

// errQuiet ends a command with exit code 1 when it has already said why.
var errQuiet = errors.New("failed")

// invalid marks err as that of a wrong call or an invalid file: exit code 2.
func invalid(err error) error { return &api.Error{Message: err.Error(), Invalid: true} }

// configPath returns the absolute path of the configuration, which may not exist.
func (a *app) configPath() string { return paths.Config(a.configFlag) }

// client returns a client of the configuration's gateway, which may not be running.
func (a *app) client() *api.Client { return api.NewClient(paths.Aliases(a.configFlag)...) }
