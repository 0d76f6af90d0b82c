package gateway

import (
	"bufio"
	"context"

	"pollard/internal/api"
	"pollard/internal/backup"
	"pollard/internal/config"
	"pollard/internal/events"
)

// export sends the history to a command that takes a backup.
func (g *gateway) export(ctx context.Context, _ api.None, send func([]byte) error) error {
	out := bufio.NewWriterSize(sender(send), 64<<10)
	if err := g.historian.Archive().Export(ctx, out); err != nil {
		return err
	}
	g.events.Add(events.Event{Topic: events.General, Code: "backup-taken", Message: "the history was read for a backup", User: api.User(ctx)})
	return out.Flush()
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
