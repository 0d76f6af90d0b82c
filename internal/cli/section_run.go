package cli

import "github.com/spf13/cobra"

func (a *app) runCommands() []*cobra.Command {
	return []*cobra.Command{a.runCommand(), a.demoCommand(), a.reloadCommand(), a.versionCommand()}
}
