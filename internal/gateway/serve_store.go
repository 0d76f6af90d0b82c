package gateway

import (
	"bufio"
	"context"
	"net/http"
	"time"

	"pollard/internal/api"
	"pollard/internal/backup"
	"pollard/internal/clock"
	"pollard/internal/config"
	"pollard/internal/events"
)

// serveStore takes the orders of backups and the clock.
func (g *gateway) serveStore(mux *http.ServeMux) {
	api.Time.Serve(mux, func(context.Context, api.None) (clock.Status, error) { return g.clock.Status(), nil })
	api.SetTime.Serve(mux, func(ctx context.Context, request api.TimeRequest) (clock.Status, error) {
		now := g.clock.WallNow() + request.ByMs
		if request.Now != nil {
			now = *request.Now
		}
		err := g.clock.Set(time.UnixMilli(now), api.User(ctx))
		return g.clock.Status(), err
	})
	api.Export.ServeMany(mux, func(ctx context.Context, _ api.None, send func([]byte) error) error {
		out := bufio.NewWriterSize(sender(send), 64<<10)
		if err := g.historian.Archive().Export(ctx, out); err != nil {
			return err
		}
		g.events.Add(events.Event{Topic: events.General, Code: "backup-taken", Message: "the history was read for a backup", User: api.User(ctx)})
		return out.Flush()
	})
}

// sender writes by sending answers.
type sender func([]byte) error

func (send sender) Write(p []byte) (int, error) { return len(p), send(p) }

// runBackups takes the scheduled backups.
func (g *gateway) runBackups(ctx context.Context) error {
	schedule := backup.Schedule{
		Current: func() (*config.Config, string) {
			current := g.current.Load()
			return current.Config, current.name
		},
		History:     g.historian.Archive().Export,
		HistorySize: func() int64 { return g.historian.Status().Bytes },
		Clock:       g.clock, Events: g.events,
	}
	return schedule.Run(ctx)
}
