package cli

import "github.com/spf13/cobra"

func (a *app) deviceCommands() []*cobra.Command {
	return []*cobra.Command{a.scanCommand(), a.readCommand(), a.findCommand(), a.traceCommand(), a.writeCommand(), a.simCommand()}
}
