package gateway

import (
	"context"
	"sync"
	"time"

	"pollard/board"
	"pollard/internal/events"
)

// phase orders the services. A stop ends them in this order.
type phase int

const (
	producing   phase = iota // brings in readings
	consuming                // reads the cache or the history
	storing                  // writes to the card; these start first
	controlling              // answers and watches until the end
)

// The longest that each phase of a stop may take. stopTimeout bounds their sum, and
// a start or a reload that waits for a stalled card, within the promised 5 s.
const (
	stopProducing   = 2100 * time.Millisecond
	stopConsuming   = 300 * time.Millisecond
	stopStoring     = 2100 * time.Millisecond
	stopControlling = 200 * time.Millisecond
	stopTimeout     = 4400 * time.Millisecond
)

// services is the table of all that runs under a setup. A part that is not
// configured has no row. A service may outlast the setup, so none refers to it.
func (g *gateway) services(s *setup) []service {
	table := []service{
		{"the poller", producing, nil, g.poller.Run},
		{"the gateway's own tags", producing, nil, g.publishStats},
		{"the historian", storing, nil, g.historian.Run},
		{"the cache", storing, nil, g.cache.Run},
		{"the clock", controlling, nil, g.clock.Run},
		{"the control socket", controlling, s.path, g.serveSocket},
		{"the lock files", controlling, nil, g.keepLocks},
		{"the upkeep of files", controlling, nil, g.upkeep},
		{"the move of data_dir", controlling, nil, g.followDataDir},
		{"reloading on SIGHUP", controlling, nil, g.reloadOnSignal},
		// It runs even with neither setting, since systemd's watchdog needs none.
		{"the watchdog and LED", controlling, []string{s.Board.Watchdog, s.Board.LED}, board.Supervisor{
			Watchdog: s.Board.Watchdog, LED: s.Board.LED, Progress: g.progress, Health: g.health, Events: g.events,
		}.Run},
	}
	if len(s.Devices.Writable()) > 0 {
		table = append(table, service{"the record of writes", storing, nil, g.writes.Run})
	}
	if s.Formulas.Runs() {
		table = append(table, service{"the computed tags", producing, nil, g.compute.Run})
	}
	if s.Backup.Dir != "" {
		table = append(table, service{"the backup schedule", consuming, s.Backup, g.runBackups})
	}
	if web := s.Web; web.Listen != "" {
		table = append(table, service{"the web server", consuming, web, func(ctx context.Context) error {
			return g.server.ServeWeb(ctx, web)
		}})
	}
	if console := s.Board.Console; console.Port != "" && g.options.Console != nil {
		table = append(table, service{"the console", controlling, console, func(ctx context.Context) error {
			return g.options.Console(ctx, console, g.events)
		}})
	}
	for _, options := range s.Uplinks {
		u := s.uplinks[options.Name]
		table = append(table, service{"uplink " + options.Name, consuming, u.uplinkSettings, func(ctx context.Context) error {
			return g.runUplink(ctx, u)
		}})
	}
	for i, options := range s.Servers {
		table = append(table, service{"server " + options.Name, consuming, options, s.servers[i].Run})
	}
	return append(table, g.fleetService(s)...)
}

// applyLocked puts a numbered setup in force. The services that differ stop before
// the stages change, and start after.
func (g *gateway) applyLocked(next *setup) {
	next.servers, next.uplinks = g.openServers(next), g.chooseUplinks(next)
	table := g.services(next)
	g.runner.stopChanged(table)

	cached, recorded := next.statTags()
	g.clock.SetMode(next.Gateway.Clock)
	g.poller.Apply(next.Devices.Polled(), func() {
		g.compute.Apply(next.Formulas, func() {
			g.cache.Apply(next.dataDir, next.name, append(next.Devices.Cached(), cached))
			g.historian.Apply(next.Devices.Recorded(recorded...), next.History, next.subscribers())
		})
		g.writes.Apply(next.dataDir, next.Devices.Writable())
	})
	g.openUplinks(next)
	next.points = sync.OnceValue(next.listPoints)
	g.current.Store(next)

	g.runner.start(table, storing)
	select {
	case <-g.cache.Loaded():
	case <-time.After(cacheLoadTimeout):
	}
	g.runner.start(table, producing, consuming, controlling)
	g.applied.Wake()
	g.moveDue.Wake()
}

// reapply puts a changed copy of a setup in force, unless a reload has replaced it.
func (g *gateway) reapply(current *setup, change func(*setup)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.stopping && g.current.Load() == current {
		next := *current
		change(&next)
		g.applyLocked(&next)
	}
}

// stopStages ends every service but the controlling ones, phase by phase.
func (g *gateway) stopStages(message string, producingTimeout time.Duration) {
	g.events.Add(events.Event{Topic: events.General, Code: "stopped", Message: message})
	g.mu.Lock()
	g.stopping = true // from here on, nothing else uses the runner
	g.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), stopProducing)
	defer cancel()
	g.runner.stopPhase(producing, producingTimeout)
	_ = g.historian.Finish(ctx) // the historian reports what is left undelivered
	g.runner.stopPhase(consuming, stopConsuming)
	g.runner.stopPhase(storing, stopStoring)
}
