package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"pollard/internal/api"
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
			if api.IsInvalid(err) {
				return invalid(errors.Join(err, errors.New("nothing was changed")))
			} else if err != nil {
				return err
			}
			if a.json {
				return printJSON(a.stdout, reloaded)
			}
			for _, warning := range reloaded.Warnings {
				a.complain("warning: " + warning)
			}
			for _, change := range reloaded.Changes {
				fmt.Fprintln(a.stdout, text.Printable(change))
			}
			_, err = fmt.Fprintf(a.stdout, "Reloaded, with %s.\n", text.Count(len(reloaded.Changes), "change"))
			return err
		},
	})
}
