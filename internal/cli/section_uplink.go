package cli

import "github.com/spf13/cobra"

func (a *app) uplinkCommands() []*cobra.Command {
	return []*cobra.Command{a.uplinkCommand(), a.receiveCommand()}
}
