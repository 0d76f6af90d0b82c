package cli

import "github.com/spf13/cobra"

func (a *app) historyCommands() []*cobra.Command {
	return []*cobra.Command{a.historyCommand(), a.trendCommand(), a.deadbandCommand(), a.importCommand()}
}
