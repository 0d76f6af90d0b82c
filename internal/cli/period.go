package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"pollard/internal/report"
)

const fromHelp = "since `TIME`, such as 14:00 or 2h"

// period is the flags --from and --to.
type period struct {
	from, to string
	usual    string // from, if it is not given
}

func (p *period) offer(cmd *cobra.Command, usual string) {
	p.usual = usual
	cmd.Flags().StringVar(&p.from, "from", "", fromHelp+" (default: "+usual+")")
	cmd.Flags().StringVar(&p.to, "to", "", "until `TIME` (default: now)")
}

// parsePeriod returns Unix milliseconds. Ages count from the running gateway's
// clock, which need not be the system's.
func (a *app) parsePeriod(ctx context.Context, p period) (from, to int64, err error) {
	now, err := a.gatewayTime(ctx)
	if err != nil {
		return 0, 0, err
	}
	if to = report.Latest; p.to != "" {
		if to, err = report.ParseTime(p.to, now); err != nil {
			return 0, 0, fmt.Errorf("--to: %w", err)
		}
	}
	if p.from == "" {
		now = min(now, to)
	}
	if from, err = report.ParseTime(cmp.Or(p.from, p.usual), now); err != nil {
		return 0, 0, fmt.Errorf("--from: %w", err)
	}
	return from, to, nil
}
