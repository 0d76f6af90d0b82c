package gateway

import (
	"fmt"

	"pollard/historian"
	"pollard/internal/config"
	"pollard/internal/serve"
	"pollard/internal/tag"
	"pollard/internal/text"
	"pollard/uplink"
)

// setup is a configuration in force. It does not change once it is applied.
type setup struct {
	*config.Config
	path string // of the file that should be in force
	name string // the gateway's
	// dataDir is the directory in use. It differs from Gateway.DataDir until a move is done.
	dataDir string
	// fallback is set while that file is unusable, and this is the last one that
	// worked or an empty one.
	fallback bool
	problem  string // with that file
	uplinks  map[string]*openUplink
	servers  []*serve.Server // in the order of Servers
	points   func() *uplink.Points
}

// number gives the tags of a new setup their IDs. A tag that is also in before keeps
// its ID. A new tag gets the lowest ID that before does not use, so IDs stay dense
// and a reading in flight cannot land on another tag.
func (s *setup) number(before []config.Device) {
	ids, taken := map[string]tag.ID{}, map[tag.ID]bool{}
	for _, device := range before {
		for _, t := range device.AllTags {
			ids[t.Info.Name], taken[t.Info.ID] = t.Info.ID, true
		}
	}
	free := alarmLogID + 1
	for _, device := range s.Devices {
		for _, t := range device.AllTags {
			id, known := ids[t.Info.Name]
			for ; !known; free++ {
				id, known = free, !taken[free]
			}
			t.Info.ID = id
		}
	}
}

func (s *setup) subscribers() (list []historian.Subscriber) {
	for _, options := range s.Uplinks {
		if options.NoHistory {
			continue
		}
		list = append(list, historian.Subscriber{
			Name: options.Name, Destination: options.Destination(), Tags: options.Selection(), NoLosses: !options.TellsLosses(),
		})
	}
	return list
}

func (s *setup) summary() string {
	tags := 0
	for _, device := range s.Devices {
		tags += len(device.AllTags)
	}
	return fmt.Sprintf("%s, %s and %s", text.Count(len(s.Devices), "device"), text.Count(tags, "tag"), text.Count(len(s.Uplinks), "uplink"))
}
