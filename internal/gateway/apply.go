package gateway

import (
	"slices"

	"pollard/cache"
	"pollard/historian"
	"pollard/internal/config"
	"pollard/internal/tag"
	"pollard/poller"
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
	var (
		polled      []poller.Device
		cached      []cache.Device
		histories   [][]historian.Tag
		subscribers []historian.Subscriber
	)
	for _, device := range next.Devices {
		polled = append(polled, device.Device)
		if !device.Disabled {
			cached, histories = append(cached, device.Cache), append(histories, device.History)
		}
	}
	ownCached, ownRecorded := ownTags()
	cached = append(cached, ownCached)
	recorded := slices.Concat(append(histories, ownRecorded)...)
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
