package cli

import "github.com/spf13/cobra"

func (a *app) safeguardCommands() []*cobra.Command {
	return nil
}
