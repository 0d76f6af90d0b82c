package cli

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"pollard/historian"
	"pollard/internal/api"
	"pollard/internal/invalid"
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
over time instead. It works with the gateway running or stopped.

A TIME is an age (2h, 7d), now, today, yesterday, a local date or time
(2026-01-31 14:00), RFC 3339 or Unix milliseconds.`,
		Example: `  pollard history pump1.amps
  pollard history 'pump*.amps' --from yesterday --to today --every 15m
  pollard history '*' --from '2026-01-31 14:00' --csv > export.csv`,
		Args: takes(1, many),
		RunE: func(cmd *cobra.Command, globs []string) error {
			if csv && a.json {
				return invalid.Errorf("give --csv or --json, not both")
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
			return a.writeReport(cmd.Context(), &a.stdout, request)
		},
	})
	p.offer(cmd, "1h")
	cmd.Flags().Var(&every, "every", "sum up over steps of this length, such as 1m")
	cmd.Flags().BoolVar(&csv, "csv", false, "print CSV for spreadsheets")
	return cmd
}

// historyRequest returns a request for JSON.
func (a *app) historyRequest(ctx context.Context, p period, globs ...string) (report.Request, error) {
	from, to, err := a.parsePeriod(ctx, p)
	return report.Request{Tags: globs, From: from, To: to, Format: report.JSON}, err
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
	return readArchive(c, func(archive *historian.Archive) error {
		return report.Write(ctx, w, archive, request, report.Scratch{Dir: c.Gateway.DataDir, Reserve: c.History.MinFree})
	})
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
