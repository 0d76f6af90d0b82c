package cli

import "github.com/spf13/cobra"

func (a *app) configureCommands() []*cobra.Command {
	return []*cobra.Command{a.checkCommand(), a.configCommand()}
}
