package gateway

import (
	"pollard/cache"
	"pollard/historian"
	"pollard/internal/tag"
	"pollard/poller"
)

// numberLocked gives each tag of a fresh setup the ID that its name has had all
// through this run.
func (g *gateway) numberLocked(next *setup) {
	for _, device := range next.Devices {
		for _, t := range device.Tags {
			id, known := g.ids[t.Info.Name]
			if !known {
				id = tag.ID(len(figures) + len(g.ids))
				g.ids[t.Info.Name] = id
			}
			t.Info.ID = id
		}
	}
}

// applyLocked puts a numbered setup in force.
func (g *gateway) applyLocked(next *setup) {
	var (
		polled      []poller.Device
		cached      []cache.Device
		recorded    []historian.Tag
		subscribers []historian.Subscriber
	)
	for _, device := range next.Devices {
		polled = append(polled, device.Device)
		if !device.Disabled {
			cached, recorded = append(cached, device.Cache), append(recorded, device.History...)
		}
	}
	ownCached, ownRecorded := ownTags()
	cached, recorded = append(cached, ownCached), append(recorded, ownRecorded...)
	for _, options := range next.Uplinks {
		subscribers = append(subscribers, historian.Subscriber{Name: options.Name, Tags: options.Tags})
	}
	g.clock.SetMode(next.Gateway.Clock)
	g.stopChangedUplinksLocked(next)
	g.poller.Apply(polled, func() {
		g.cache.Apply(next.Gateway.DataDir, next.name, cached)
		g.historian.Apply(recorded, next.History, subscribers)
	})
	next.uplinks = g.startUplinksLocked(next)
	g.current.Store(next)
	g.keepPartsLocked(next)
	g.chores.Wake()
}
