package e2e

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pollard/internal/sim/simtest"
	"pollard/internal/tag"
)

// TestStoreMovesBetweenBinaries fills a store with one binary and delivers it
// with another, both ways. CI sets $POLLARD_TEST_OTHER_BINARY to a build for
// another architecture.
func TestStoreMovesBetweenBinaries(t *testing.T) {
	t.Parallel()
	other := cmp.Or(os.Getenv("POLLARD_TEST_OTHER_BINARY"), binary)
	s, up := newSite(t), newUpstream(t)
	s.configure(up.table() + `[devices.plc]
		host = "` + steadyDevice(t) + `"
		deadband_style = "off"
		tags.n = { address = "holding:0", type = "u64" }
		tags.f = { address = "holding:0", type = "f64" }
		tags.s = { address = "holding:1", type = "string", length = 4 }`)
	for _, pair := range [][2]string{{binary, other}, {other, binary}} {
		s.binary = pair[0]
		up.down.Store(true)
		s.start()
		s.live("plc.n", tag.Good, "13903282074848329729")
		awaitBacklog(s)
		s.stop()
		stored := s.history("plc.*")

		s.binary = pair[1]
		up.down.Store(false)
		s.start()
		for _, name := range []string{"plc.n", "plc.f", "plc.s"} {
			awaitDelivery(t, up, name, stored[name])
		}
		s.stop()
	}
}

// steadyDevice returns the host of a device whose value needs all of 64 bits.
func steadyDevice(t *testing.T) string {
	return simtest.Host(t, constant(0xc0f2, 0x6162, 0x6364, 1))
}

// awaitBacklog waits until the first uplink has samples to catch up on.
func awaitBacklog(s *site) {
	until(s.tb, "a backlog", func() bool { return s.status().Uplinks[0].Pending >= 15 })
}

// awaitDelivery waits until the server holds every one of a tag's samples.
func awaitDelivery(t *testing.T, up *upstream, name string, stored []tag.Sample) {
	if len(stored) < 2 {
		t.Fatalf("%s has only these samples: %v", name, stored)
	}
	until(t, name+"'s backlog to arrive", func() bool {
		held := up.samples(name)
		return !slices.ContainsFunc(stored, func(sample tag.Sample) bool { return !slices.Contains(held, sample) })
	})
}

func TestDatesAfter2038(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.configure(plc("plc", steadyDevice(t)))
	s.start()
	s.must("time", "set", "2045-06-01", "12:00")
	until(t, "history in 2045", func() bool {
		samples := s.history("plc.x")["plc.x"]
		return len(samples) > 0 && time.UnixMilli(samples[len(samples)-1].T).Year() == 2045
	})
	s.stop()
	if stored := s.must("history", "plc.x", "--from", "2045-06-01", "--to", "2045-06-02", "--csv"); !strings.Contains(stored, "2045-06-01") {
		t.Errorf("the stopped gateway's history is\n%s", stored)
	}
}
