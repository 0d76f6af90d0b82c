package cli

import (
	"fmt"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"pollard/internal/version"
)

func (a *app) versionCommand() *cobra.Command {
	return a.offerJSON(&cobra.Command{
		Use:     "version",
		Short:   "Show which build this is",
		Example: "  pollard version\n  pollard version --json",
		Args:    takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			build := struct {
				Version string `json:"version"`
				Date    int64  `json:"date"`
				Go      string `json:"go"`
				Arch    string `json:"arch"`
			}{version.Name(), version.Date().UnixMilli(), runtime.Version(), runtime.GOARCH}
			if a.json {
				return printJSON(a.stdout, build)
			}
			_, err := fmt.Fprintf(a.stdout, "pollard %s (%s, %s, %s)\n",
				build.Version, version.Date().Format(time.DateOnly), build.Go, build.Arch)
			return err
		},
	})
}
