package gateway

import (
	"cmp"

	"pollard/historian"
	"pollard/internal/config"
)

// applyLocked puts a numbered setup in force.
func (g *gateway) applyLocked(next *setup) {
	ownCached, ownRecorded := figureTags()
	cached, recorded := append(next.Devices.Cached(), ownCached), next.Devices.Recorded(ownRecorded...)
	var subscribers []historian.Subscriber
	for _, options := range next.Uplinks {
		subscribers = append(subscribers, historian.Subscriber{Name: options.Name, Tags: options.Tags})
	}
	g.clock.SetMode(next.Gateway.Clock)
	g.stopChangedUplinksLocked(next)
	g.poller.Apply(next.Devices.Polled(), func() {
		g.cache.Apply(next.Gateway.DataDir, next.name, cached)
		g.historian.Apply(recorded, next.History, subscribers)
	})
	next.uplinks = g.startUplinksLocked(next)
	old := cmp.Or(g.current.Swap(next), &setup{Config: new(config.Config)})
	g.restartPartsLocked(old, next)
	g.applied.Wake()
}
