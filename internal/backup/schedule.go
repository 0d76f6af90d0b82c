package backup

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"pollard/board"
	"pollard/internal/clock"
	"pollard/internal/config"
	"pollard/internal/events"
	"pollard/internal/files"
	"pollard/internal/text"
	"pollard/internal/wait"
)

const (
	checkInterval = time.Minute      // the longest wait, so that a clock step is noticed
	retryInterval = 10 * time.Minute // after a failure

	stampLayout = "20060102T150405Z"
)

var alertFailed = events.Fault{Topic: events.Service, Code: "backup-failed",
	Next: "see that the dir under [backup] is mounted, has room and may be written, or lower keep"}

// Schedule takes the backups that [backup] asks for. All fields are required.
type Schedule struct {
	// Current returns the configuration in force, and the gateway's name.
	Current     func() (c *config.Config, gateway string)
	History     func(context.Context, io.Writer) error
	HistorySize func() int64 // bytes
	Clock       *clock.Clock
	Events      *events.Log
}

// Run takes backups until ctx ends. One is due when the newest in the directory is
// an interval old, so restarts neither add backups nor put them off.
func (s *Schedule) Run(ctx context.Context) error {
	defer s.Events.Clear(alertFailed, "", "")
	c, _ := s.Current()
	// The first waits, so that the history is not copied while the gateway starts.
	for pause := min(c.Backup.Interval, checkInterval); wait.Sleep(ctx, pause) == nil; {
		if c, gateway := s.Current(); c.Backup.Dir != "" {
			pause = s.takeIfDue(ctx, c, gateway)
		}
	}
	return nil
}

// takeIfDue takes a backup if one is due, and returns how long to wait.
func (s *Schedule) takeIfDue(ctx context.Context, c *config.Config, gateway string) time.Duration {
	now := time.UnixMilli(s.Clock.WallNow()).UTC()
	series := series{dir: c.Backup.Dir, prefix: url.QueryEscape(gateway) + "-"}
	taken := series.list(now)
	err := board.CheckMounted(series.dir) // also when none is due: it notes the mount, to notice a drive that is pulled later
	if len(taken) > 0 && !taken[0].After(now) {
		if left := c.Backup.Interval - now.Sub(taken[0]); left > 0 {
			return min(left, checkInterval)
		}
	}
	if err == nil {
		err = s.take(ctx, c, series, now)
	}
	if err != nil {
		if ctx.Err() == nil {
			s.Events.Raise(alertFailed, "",
				fmt.Sprintf("the scheduled backup failed: %v", strings.ReplaceAll(err.Error(), series.path(now), series.dir)))
		}
		return min(c.Backup.Interval, retryInterval)
	}
	s.Events.Clear(alertFailed, "", "")
	s.Events.Add(events.Event{Topic: events.General, Code: "backup-taken", Message: "saved a backup as " + series.path(now)})
	return min(c.Backup.Interval, checkInterval)
}

func (s *Schedule) take(ctx context.Context, c *config.Config, series series, now time.Time) error {
	if err := board.MakeDir(series.dir); err != nil {
		return err
	}
	series.removeUnfinished()
	free, total, err := board.DiskSpace(series.dir)
	if err != nil {
		return err
	}
	need := s.HistorySize()
	if _, cardTotal, _ := board.DiskSpace(c.Gateway.DataDir); cardTotal == total { // it shares the history's card
		need += c.History.MinFree
	}
	if free < need {
		return fmt.Errorf("it needs %s of free space in %s", text.Size(need), series.dir)
	}
	if err := Save(ctx, series.path(now), Source{Config: c, History: s.History, Now: now}); err != nil {
		return err
	}
	taken := series.list(now)
	for _, old := range taken[min(len(taken), max(c.Backup.Keep, 1)):] {
		if err := os.Remove(series.path(old)); err != nil {
			return err
		}
	}
	return nil
}

// series is one gateway's scheduled backups. Other files in the directory, such as
// another gateway's, are left alone.
type series struct{ dir, prefix string }

func (s series) path(taken time.Time) string {
	return filepath.Join(s.dir, s.prefix+taken.Format(stampLayout)+".zip")
}

// list returns when the backups were taken, newest first. Those that a wrong clock
// dated after now come last.
func (s series) list(now time.Time) []time.Time {
	var past, future []time.Time
	for _, name := range s.glob(s.prefix + "*.zip") {
		switch when, err := time.Parse(stampLayout+".zip", strings.TrimPrefix(name, s.prefix)); {
		case err != nil:
		case when.After(now):
			future = append(future, when)
		default:
			past = append(past, when)
		}
	}
	slices.Reverse(past)
	return append(past, future...)
}

// removeUnfinished removes the temporary files of backups that a power cut ended.
func (s series) removeUnfinished() {
	for _, name := range s.glob(files.Temporary(s.prefix + "????????T??????Z.zip")) {
		_ = os.Remove(filepath.Join(s.dir, name)) // if it stays, it only takes room
	}
}

func (s series) glob(pattern string) []string {
	names, _ := fs.Glob(os.DirFS(s.dir), pattern) // the prefix is escaped, so the pattern is valid
	return names
}
