package cli

import "github.com/spf13/cobra"

func (a *app) deviceCommands() []*cobra.Command {
	return nil
}
