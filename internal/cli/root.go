package cli

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
)

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "pollard",
		Short: "Pollard polls Modbus devices and delivers their history to a server",
		Example: `  pollard demo
  pollard check --config site.toml
  pollard run --config site.toml`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.PersistentFlags().StringVar(&a.configFlag, "config", a.configFlag, "configuration `FILE` (or $POLLARD_CONFIG)")
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Run:", a.runCommand(), a.demoCommand(), a.reloadCommand(), a.versionCommand())
	section("Watch:", a.statusCommand(), a.valuesCommand(), a.eventsCommand())
	section("Configure:", a.checkCommand(), a.configCommand(), a.importCommand())
	section("Talk to devices:", a.scanCommand(), a.readCommand(), a.findCommand(), a.traceCommand(), a.writeCommand(), a.simCommand())
	section("History:", a.historyCommand(), a.trendCommand(), a.deadbandCommand())
	section("Deliver:", a.uplinkCommand(), a.receiveCommand())
	section("Service:", a.consoleCommand(), a.supportCommand(), a.backupCommand(), a.restoreCommand(), a.timeCommand())
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Args = func(_ *cobra.Command, topic []string) error {
		_, _, err := root.Find(topic)
		return err
	}
	return root
}

// many is the most arguments of a command that takes a list.
const many = math.MaxInt

// takes returns a check of the number of arguments that shows the right form.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		form := strings.ReplaceAll(cmd.Use, " | ", ", or ")
		switch {
		case len(args) < least:
			return fmt.Errorf("too few arguments: write %s", form)
		case len(args) <= most:
			return nil
		case cmd.HasSubCommands():
			return cobra.NoArgs(cmd, args)
		case most == 0:
			return fmt.Errorf("%s takes no arguments", cmd.Name())
		default:
			return fmt.Errorf("too many arguments: write %s", form)
		}
	}
}

// offerJSON gives a command that reports its --json flag.
func (a *app) offerJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVar(&a.json, "json", false, "print JSON for programs")
	return cmd
}

// An argument such as -12.5 is a value, but the flag parser would refuse it as
// an unknown flag. So it passes the parser behind a mark that no argument holds.
const numberMark = "\x00"

var negativeNumber = regexp.MustCompile(`^-[0-9.]`)

func keepNegativeNumbers(root *cobra.Command, args []string) []string {
	cmd, _, _ := root.Find(args)
	kept := append([]string{}, args...)
	for i, arg := range args {
		if i > 0 && negativeNumber.MatchString(arg) && !wantsValue(cmd, args[i-1]) {
			kept[i] = numberMark + arg
		}
	}
	return kept
}

func wantsValue(cmd *cobra.Command, arg string) bool {
	name, isFlag := strings.CutPrefix(arg, "--")
	flag := cmd.Flag(name)
	return isFlag && flag != nil && flag.NoOptDefVal == ""
}

func restoreNegativeNumbers(args []string) {
	for i := range args {
		args[i] = strings.TrimPrefix(args[i], numberMark)
	}
}
