package cli

import "github.com/spf13/cobra"

func (a *app) safeguardCommands() []*cobra.Command {
	return []*cobra.Command{a.backupCommand(), a.restoreCommand(), a.timeCommand()}
}
