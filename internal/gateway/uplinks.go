package gateway

import (
	"cmp"
	"context"
	"fmt"
	"reflect"

	"pollard/internal/api"
	"pollard/internal/events"
	"pollard/internal/tag"
	"pollard/uplink"
	"pollard/uplink/transport"
)

var alertUplinkUnusable = events.Fault{Topic: events.Service, Code: "uplink-unusable",
	Next: "mend its settings, then run `pollard reload`"}

// uplinkSettings is all that an uplink is made from.
type uplinkSettings struct {
	gateway string
	options uplink.Options
}

// openUplink is a configured uplink, or the error that kept it from being made.
type openUplink struct {
	uplinkSettings
	link *uplink.Uplink
	err  error
}

// chooseUplinks returns the uplinks of next by name. It keeps those of the setup in
// force whose settings are the same, since their services keep running.
func (g *gateway) chooseUplinks(next *setup) map[string]*openUplink {
	uplinks := map[string]*openUplink{}
	for _, options := range next.Uplinks {
		u, settings := g.current.Load().uplinks[options.Name], uplinkSettings{next.name, options}
		if u == nil || !reflect.DeepEqual(u.uplinkSettings, settings) {
			u = &openUplink{uplinkSettings: settings}
		}
		uplinks[options.Name] = u
	}
	return uplinks
}

// openUplinks makes the chosen uplinks that are new. The historian must know of them.
func (g *gateway) openUplinks(next *setup) {
	for _, options := range next.Uplinks {
		if u := next.uplinks[options.Name]; u.link == nil && u.err == nil {
			u.link, u.err = transport.NewUplink(options, uplink.Deps{
				Gateway: next.name, Feed: g.historian.Feed(options.Name), Clock: g.clock, Events: g.events,
				Dial: g.options.Dial, Writes: g.writes, Cache: g.cache, Points: func() *uplink.Points { return g.current.Load().points() },
			})
		}
	}
}

// listPoints returns every tag, for the uplinks that publish live values.
func (s *setup) listPoints() *uplink.Points {
	var points uplink.Points
	alarms := map[string]bool{}
	for _, name := range s.Formulas.Alarms() {
		alarms[name] = true
	}
	for _, d := range s.Devices {
		counters := map[*tag.Info]bool{}
		for _, t := range d.Tags {
			counters[t.Info] = t.Counter
		}
		for _, t := range d.AllTags {
			p := uplink.Point{Info: t.Info, Kind: t.Kind, Counter: counters[t.Info], Polled: t.Codec != nil, Alarm: alarms[t.Info.Name]}
			if t.Rules != nil {
				p.Deadband = t.Rules.Deadband
			}
			points = append(points, p)
		}
	}
	own, _ := s.statTags()
	for _, t := range own.Tags {
		kind := cmp.Or(api.Stats[t.Info.ID].Read(new(api.Status)).Kind(), tag.KindDecimal)
		points = append(points, uplink.Point{Info: t.Info, Kind: kind})
	}
	return &points
}

// runUplink delivers until ctx ends. For an unusable uplink it holds an alert instead.
func (g *gateway) runUplink(ctx context.Context, u *openUplink) error {
	if u.err == nil {
		return u.link.Run(ctx)
	}
	name := u.options.Name
	g.events.Raise(alertUplinkUnusable, name, fmt.Sprintf("uplink %q cannot start, and its history waits: %v", name, u.err))
	defer g.events.Clear(alertUplinkUnusable, name, "")
	<-ctx.Done()
	return nil
}

// links returns the usable uplinks, in the order of the configuration.
func (s *setup) links() (links []*uplink.Uplink) {
	for _, options := range s.Uplinks {
		if u := s.uplinks[options.Name]; u.err == nil {
			links = append(links, u.link)
		}
	}
	return links
}
