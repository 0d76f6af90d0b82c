package gateway

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"pollard/board"
	"pollard/internal/config"
	"pollard/internal/events"
	"pollard/internal/server"
	"pollard/internal/tag"
	"pollard/uplink"
)

const codeUplinkUnusable events.Code = "uplink-unusable"

// parts are what a reload may start, stop or restart.
type parts struct {
	uplinks    map[string]runningUplink
	web        part[config.Web]
	console    part[config.Console]
	backups    part[config.Backup]
	supervisor part[supervision]
}

type runningUplink struct {
	*task
	link    *uplink.Uplink
	options uplink.Options
	gateway string
}

// supervision is never zero, since systemd's watchdog needs no setting.
type supervision struct {
	on            bool
	watchdog, led string
}

// stopChangedUplinksLocked stops the uplinks that next does not have as they are.
func (g *gateway) stopChangedUplinksLocked(next *setup) {
	for name, running := range g.parts.uplinks {
		same := func(options uplink.Options) bool { return reflect.DeepEqual(options, running.options) }
		if running.gateway != next.name || !slices.ContainsFunc(next.Uplinks, same) {
			stopAll(restartPatience, running.task)
			delete(g.parts.uplinks, name)
		}
	}
}

// startUplinksLocked starts the uplinks of next that do not run, and returns all.
func (g *gateway) startUplinksLocked(next *setup) (links []*uplink.Uplink) {
	g.events.Clear(codeUplinkUnusable, "", "")
	for _, options := range next.Uplinks {
		if _, runs := g.parts.uplinks[options.Name]; !runs {
			link, err := uplink.New(options, uplink.Deps{
				Gateway: next.name, Feed: g.historian.Feed(options.Name), Clock: g.clock, Events: g.events,
				Date: func(date time.Time, sent, received tag.Instant) { g.clock.Observe(options.Name, date, sent, received) },
			})
			if err != nil {
				g.events.Raise(events.Alert{
					Topic: events.Service, Code: codeUplinkUnusable,
					Message: fmt.Sprintf("uplink %q cannot start, and its history waits: %v", options.Name, err),
					Next:    "mend its settings, then run `pollard reload`",
				})
				continue
			}
			g.parts.uplinks[options.Name] = runningUplink{startTask(link.Run), link, options, next.name}
		}
		links = append(links, g.parts.uplinks[options.Name].link)
	}
	return links
}

// keepPartsLocked makes the listeners, the backups and the supervisor run as next says.
func (g *gateway) keepPartsLocked(next *setup) {
	web, console, backups := next.Web, next.Board.Console, next.Backup
	if web.Listen == "" {
		web = config.Web{}
	}
	if console.Port == "" || g.options.Console == nil {
		console = config.Console{}
	}
	if backups.Dir == "" {
		backups = config.Backup{}
	}
	g.parts.backups.keep(backups, g.runBackups)
	g.parts.web.keep(web, func(ctx context.Context) error { return g.server.ServeWeb(ctx, server.WebOptions(web)) })
	g.parts.console.keep(console, func(ctx context.Context) error { return g.options.Console(ctx, console, g.events) })
	g.parts.supervisor.keep(supervision{true, next.Board.Watchdog, next.Board.LED}, board.Supervisor{
		Watchdog: next.Board.Watchdog, LED: next.Board.LED, Progress: g.progress, Health: g.health, Events: g.events,
	}.Run)
}

// working returns the tasks that use the stages: all but the supervisor.
func (p *parts) working() []*task {
	tasks := []*task{p.web.task, p.console.task, p.backups.task}
	for _, running := range p.uplinks {
		tasks = append(tasks, running.task)
	}
	return tasks
}
