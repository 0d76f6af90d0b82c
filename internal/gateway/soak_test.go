package gateway

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pollard/historian"
	"pollard/internal/api"
	"pollard/internal/fleet/publish"
)

// weekSite has all that runs in fake time. [web] and [servers] do not: a goroutine that
// waits on their listeners keeps time from passing. The API is used on the socket instead.
const weekSite = `
groups.default.interval = "5s"
history = { commit_interval = "30s", max_size = "4MB" }
backup = { dir = "backups", interval = "6h", keep = 3 }
fleet = { url = %q, public_key = %q }
[templates.meter]
allow_writes = true
tags.energy = { address = "holding:0", counter = true }
%s
tags.fixed = { address = "holding:50" }
tags.by_guard = { address = "holding:51", range = [0, 65535], writable = true }
tags.by_mqtt = { address = "holding:52", range = [0, 65535], writable = true }
tags.by_sparkplug = { address = "holding:53", range = [0, 65535], writable = true }
tags.limit = { address = "holding:54", range = [0, 100], writable = true, fallback = { value = 90, after = "1m" } }
tags.level = { address = "holding:55" }
tags.quarter = { formula = "energy", every = "15m", summary = "delta" }
tags.hours = { formula = "hours(t1 > 30000)" }
alarms.high = { when = "t2 > 65000" }
alarms.full = { when = "level > 5" }
[devices]
a = { host = "192.0.2.1", template = "meter" }
b = { host = "192.0.2.2", template = "meter" }
site.tags.sum%d = { formula = "a.t1 + b.t1" }
site.tags.edition = { formula = "a.fixed + %d" }
[uplinks]
office = { url = "http://127.0.0.1/ingest" }
chat = { url_file = "chat.url", format = "alarms" }
broker = { url = "mqtt://127.0.0.1", homeassistant = true, live_interval = "30s", allow_writes = true }
scada = { url = "mqtt://127.0.0.1", format = "sparkplug", client_id = "node", live_interval = "30s", allow_writes = true }
`

// gauges are what must stay flat.
type gauges struct {
	HeapKB, Goroutines, Descriptors int
}

// least leaves out what one measurement caught in passing, such as a request under way.
func least(a, b gauges) gauges {
	return gauges{min(a.HeapKB, b.HeapKB), min(a.Goroutines, b.Goroutines), min(a.Descriptors, b.Descriptors)}
}

// measure returns the least of each gauge over some minutes. An uplink keeps its connection
// for a while after an alarm, and those come at random.
func measure(s *site) gauges {
	lowest := measureNow(s)
	for range 30 {
		time.Sleep(30 * time.Second)
		lowest = least(lowest, measureNow(s))
	}
	return lowest
}

func measureNow(s *site) gauges {
	synctest.Wait()
	runtime.GC()
	runtime.GC() // which empties the pools
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	open, err := os.ReadDir("/proc/self/fd")
	s.check(err)
	return gauges{int(memory.HeapAlloc >> 10), runtime.NumGoroutine(), len(open)}
}

// week is a run of TestSoakForAWeek.
type week struct {
	*site
	*world
	office *office
	data   string
	a      *meter // the one that is written to

	edition int   // of the latest configuration
	serial  int64 // of the latest manifest
	value   int   // of the latest write
}

// TestSoakForAWeek has a fault each hour, in fake time. Every part is used during each
// fault, and must work after it. By the second day the history is full, and from then on
// nothing may grow.
func TestSoakForAWeek(t *testing.T) {
	if os.Getenv("POLLARD_SOAK") == "" {
		t.Skip("a long test: run `make soak`")
	}
	office := newOffice(t)
	inFakeTime(t, func(s *site) {
		time.Sleep(time.Until(time.Date(2040, time.February, 29, 23, 0, 0, 0, time.UTC)))
		w := &week{site: s, world: newWorld(), office: office, data: filepath.Join(s.dir, "data")}
		w.a, s.dial = w.meters["192.0.2.1:502"], w.world.dial
		s.t.Cleanup(func() { // which follows the gateway's stop
			w.link.Cut(true)
			time.Sleep(time.Minute) // for the link to empty
		})
		s.check(os.WriteFile(filepath.Join(s.dir, "chat.url"), []byte("http://127.0.0.1/chat"), 0o600))
		s.write(w.nextEdition())
		s.mustStart()
		w.fillLogs()
		time.Sleep(time.Until(time.Now().Truncate(time.Hour).Add(time.Hour)))

		var days []gauges
		var wal int64
		faults, dice, underFault := w.faults(), rand.New(rand.NewPCG(1, 1)), map[string]int{}
		for day := range 7 {
			for hour := range 24 {
				w.suffer(faults[(24*day+hour)%len(faults)], time.Duration(1+dice.IntN(20))*time.Minute, underFault)
				info, err := os.Stat(historian.File(w.data) + "-wal")
				s.check(err)
				wal = max(wal, info.Size())
			}
			w.checkBackups()
			for _, meter := range w.meters {
				meter.Forget()
			}
			days = append(days, measure(s))
			s.t.Logf("day %d: %+v; the write-ahead log reached %d bytes", day+1, days[day], wal)
		}

		full, last := days[1], days[6]
		if last.HeapKB > full.HeapKB*105/100 || last.Goroutines != full.Goroutines || last.Descriptors != full.Descriptors || wal > 1<<20 {
			s.t.Error("something grows")
		}
		for _, u := range s.status().Uplinks {
			if u.Delivered == 0 || u.Outages == 0 || u.Lost+u.Quarantined > 0 || u.PendingAgeMS > time.Minute.Milliseconds() {
				s.t.Errorf("%+v", u)
			}
		}
		s.t.Logf("of %d tries under a fault, these worked: %v; the fleet's serial is %d; the broker heard %+v", 7*24, underFault, w.serial, w.broker.heard())
		if heard := w.broker.heard(); heard.Wrong > 0 || w.serial == 0 {
			s.t.Error("Sparkplug had wrong values, or nothing was published")
		}
	})
}

type fault struct{ begin, end func() }

func (w *week) faults() []fault {
	out := w.data + ".out"
	return []fault{
		{func() { w.garbles.Store(true) }, func() { w.garbles.Store(false) }},
		{func() { w.a.HangUp(true) }, func() { w.a.HangUp(false) }},
		{func() { w.refuses.Store(true) }, func() { w.refuses.Store(false) }},
		{func() { w.link.Cut(true) }, w.link.Mend},
		{w.link.BlackHole, func() { w.link.Cut(false) }},
		{func() { w.check(errors.Join(os.Rename(w.data, out), os.WriteFile(w.data, nil, 0o600))) },
			func() { w.check(errors.Join(os.Remove(w.data), os.Rename(out, w.data))) }},
		{func() { w.write(w.nextEdition()) }, w.mustReload},
		{w.publishWhileDown, func() { w.office.down.Store(false) }},
	}
}

// suffer spends an hour that begins with a fault. It counts the uses that work during the
// fault, and requires all of them to work at the end.
func (w *week) suffer(f fault, length time.Duration, worked map[string]int) {
	hour, end := time.Now().Truncate(time.Hour), time.Now().Add(length)
	synctest.Wait() // so that the gateway does not see a fault half made
	f.begin()
	for _, u := range w.uses() {
		if u.try() {
			worked[u.name]++
		}
	}
	time.Sleep(time.Until(end))
	synctest.Wait()
	f.end()
	time.Sleep(time.Until(hour.Add(55 * time.Minute)))
	for _, u := range w.uses() {
		if !u.try() {
			w.t.Fatalf("at %v, with no fault, %s does not work; the alerts are %+v", time.Now(), u.name, w.events.Alerts())
		}
	}
	time.Sleep(time.Until(hour.Add(time.Hour + 12*time.Second)))
}

// nextEdition returns a new configuration, in which one tag has another name.
func (w *week) nextEdition() string {
	var tags strings.Builder
	for i := 1; i < fixed; i++ {
		fmt.Fprintf(&tags, "tags.t%d = { address = \"holding:%[1]d\" }\n", i)
	}
	w.edition++
	return configuration(w.data, fmt.Sprintf(weekSite, w.office.url, w.office.key.Public(), &tags, w.edition%3, w.edition))
}

// publishWhileDown offers a configuration, which the gateway cannot fetch yet.
func (w *week) publishWhileDown() {
	w.office.down.Store(true)
	next := filepath.Join(w.dir, "next.toml")
	w.check(os.WriteFile(next, []byte(w.nextEdition()), 0o600))
	published, err := publish.Publish(publish.Request{Dir: w.office.dir, Key: w.office.key, Site: next, For: "*", Percent: 100})
	w.check(err)
	w.serial = published.Serial
	standing, err := w.checkFleet(w.t.Context(), api.None{})
	if w.check(err); !strings.Contains(standing.Error, "503") {
		w.t.Errorf("with its server down, the fleet is %+v", standing)
	}
}
