package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"pollard/historian"
	"pollard/internal/api"
	"pollard/internal/report"
)

func (a *app) historyCommand() *cobra.Command {
	var p period
	var every durationFlag
	var csv bool
	cmd := a.offerJSON(&cobra.Command{
		Use:   "history GLOB...",
		Short: "Show or export stored history",
		Long: `Show the stored points of the tags that match, and the times when they were not
being polled. With --every, show each step's value, least, greatest and mean
over time instead. It works with the gateway running or stopped.`,
		Example: `  pollard history pump1.amps
  pollard history 'pump*.amps' --from yesterday --to today --every 15m
  pollard history '*' --from '2026-01-31 14:00' --csv > export.csv`,
		Args: takes(1, many),
		RunE: func(cmd *cobra.Command, globs []string) error {
			if csv && a.json {
				return invalid(errors.New("give --csv or --json, not both"))
			}
			request, err := a.historyRequest(cmd.Context(), p, globs...)
			if err != nil {
				return err
			}
			request.Every = time.Duration(every)
			if csv {
				request.Format = report.CSV
			} else if !a.json {
				request.Format = report.Table
			}
			return a.writeReport(cmd.Context(), a.stdout, request)
		},
	})
	p.offer(cmd, "1h")
	cmd.Flags().Var(&every, "every", "sum up over steps of this length, such as 1m")
	cmd.Flags().BoolVar(&csv, "csv", false, "print CSV for spreadsheets")
	return cmd
}

const fromHelp = "since `TIME`: 2h, today, 14:00, 2026-01-31"

// parseFrom reads --from where it stands alone.
func (a *app) parseFrom(ctx context.Context, from string) (int64, error) {
	request, err := a.historyRequest(ctx, period{from: from})
	return request.From, err
}

// period is the flags --from and --to.
type period struct {
	from, to string
	usual    string // from, if it is not given
}

func (p *period) offer(cmd *cobra.Command, usual string) {
	p.usual = usual
	cmd.Flags().StringVar(&p.from, "from", "", fromHelp+" ("+usual+")")
	cmd.Flags().StringVar(&p.to, "to", "", "until `TIME` (now)")
}

// historyRequest returns a request for JSON. Ages count from the running gateway's
// clock, which need not be the system's.
func (a *app) historyRequest(ctx context.Context, p period, globs ...string) (report.Request, error) {
	request := report.Request{Tags: globs, To: report.Latest, Format: report.JSON}
	now, err := a.gatewayTime(ctx)
	if err != nil {
		return request, err
	}
	if p.to != "" {
		if request.To, err = report.ParseTime(p.to, now); err != nil {
			return request, invalid(fmt.Errorf("--to: %w", err))
		}
	}
	if p.from == "" {
		now = min(now, request.To)
	}
	if request.From, err = report.ParseTime(cmp.Or(p.from, p.usual), now); err != nil {
		return request, invalid(fmt.Errorf("--from: %w", err))
	}
	return request, nil
}

// writeReport asks the gateway or, if that is stopped, reads its card.
func (a *app) writeReport(ctx context.Context, w io.Writer, request report.Request) error {
	if err := a.client().History(ctx, request, w); !errors.Is(err, api.ErrNotRunning) {
		return err
	}
	c, err := a.usableConfig()
	if err != nil {
		return err
	}
	archive, err := historian.OpenArchive(c.Gateway.DataDir)
	if err != nil {
		return err
	}
	scratch := report.Scratch{Dir: c.Gateway.DataDir, Reserve: c.History.MinFree}
	return errors.Join(report.Write(ctx, w, archive, request, scratch), archive.Close())
}

// boundedBuffer keeps a report that a command must hold whole from taking all memory.
type boundedBuffer struct{ data []byte }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	const limit = 16 << 20
	if len(b.data)+len(p) > limit {
		return 0, errors.New("that is too much history to take in at once: name fewer tags, or give a later --from")
	}
	b.data = append(b.data, p...)
	return len(p), nil
}

func (a *app) readSeries(ctx context.Context, request report.Request) (series []report.Series, err error) {
	var buf boundedBuffer
	if err := a.writeReport(ctx, &buf, request); err != nil {
		return nil, err
	}
	err = json.Unmarshal(buf.data, &series)
	return series, err
}
