package cli

import (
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
	return root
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
