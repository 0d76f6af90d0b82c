package gateway

import (
	"pollard/historian"
	"pollard/internal/config"
	"pollard/internal/tag"
)

// number gives the tags of a fresh setup their IDs. A name that the devices before
// it had keeps its ID. Others get the lowest that were free then, so that IDs
// stay dense and none passes straight from one tag to another.
func (s *setup) number(before []config.Device) {
	ids, taken := map[string]tag.ID{}, map[tag.ID]bool{}
	for _, device := range before {
		for _, t := range device.Tags {
			ids[t.Info.Name], taken[t.Info.ID] = t.Info.ID, true
		}
	}
	free := tag.ID(len(figures))
	for _, device := range s.Devices {
		for _, t := range device.Tags {
			id, known := ids[t.Info.Name]
			for ; !known; free++ {
				id, known = free, !taken[free]
			}
			t.Info.ID = id
		}
	}
}

// applyLocked puts a numbered setup in force.
func (g *gateway) applyLocked(next *setup) {
	ownCached, ownRecorded := ownTags()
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
	g.current.Store(next)
	g.keepPartsLocked(next)
	g.chores.Wake()
}
