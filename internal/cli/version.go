package cli

import (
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
				return a.printJSON(build)
			}
			a.say("pollard %s (%s, %s, %s)", build.Version, version.Date().Format(time.DateOnly), build.Go, build.Arch)
			return nil
		},
	})
}
