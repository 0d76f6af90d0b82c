package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"pollard/internal/api"
	"pollard/internal/invalid"
	"pollard/internal/text"
)

func (a *app) reloadCommand() *cobra.Command {
	return a.offerJSON(&cobra.Command{
		Use:   "reload",
		Short: "Make the running gateway read its configuration again",
		Long: `Make the running gateway read its configuration again. Devices that did not
change miss no poll. A file with errors changes nothing.`,
		Example: "  pollard reload",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			reloaded, err := api.Reload.Call(cmd.Context(), a.client(), api.ReloadRequest{})
			if invalid.Is(err) {
				return fmt.Errorf("%w\nNothing was changed", err)
			} else if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(reloaded)
			}
			for _, warning := range reloaded.Warnings {
				a.note("warning: " + warning)
			}
			for _, change := range reloaded.Changes {
				a.say("%s", change)
			}
			if len(reloaded.Changes) == 0 {
				a.say("Reloaded; nothing that runs has changed.")
			} else {
				a.say("Reloaded, with %s.", text.Count(len(reloaded.Changes), "change"))
			}
			return nil
		},
	})
}
