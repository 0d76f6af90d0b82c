package e2e

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"testing"
	"time"

	"pollard/historian"
	"pollard/uplink"
)

// soakPeriods is how often a soak stops its faults to see that all still works, and to measure.
const soakPeriods = 6

// soakWriteIDs is how many ids of writes a gateway remembers.
const soakWriteIDs = 2000

// TestSoak shakes a gateway that has everything on for $POLLARD_SOAK, with faults, outages
// and reloads, while every part of it is in use. It must give no wrong value, work in full
// after each period of faults, and end with what it had after the first.
func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(os.Getenv("POLLARD_SOAK"))
	if err != nil {
		t.Skip("a long test: run `make soak`")
	}
	s := &soak{soakUsers: &soakUsers{soakSite: newSoakSite(t)}, worked: map[string]int{}}
	replies := readServer(t, s.server, 50*time.Millisecond)
	s.start()
	s.tryUntilAllWork()
	for range soakWriteIDs { // a table that fills up to its limit is no leak
		s.writeOverHTTP()
	}

	var periods []holdings
	for began := time.Now(); len(periods) < soakPeriods; {
		s.shakeUntil(began.Add(length * time.Duration(len(periods)+1) / soakPeriods))
		s.mend()
		s.tryUntilAllWork()
		s.checkDelivery()
		now := s.measure()
		periods = append(periods, now)
		t.Logf("after %v: %.1f MiB of its own and %.1f of its binary, %d goroutines, %d descriptors; the write-ahead log reached %.0f bytes",
			time.Since(began).Round(time.Second), now.ownMiB, now.binaryMiB, now.goroutines, now.descriptors, s.wal)
	}

	first, last := periods[0], periods[soakPeriods-1]
	if last.ownMiB > first.ownMiB*1.1 || last.goroutines != first.goroutines || last.descriptors != first.descriptors {
		t.Error("something leaks")
	}
	if s.wal == 0 || s.wal > 1<<20 {
		t.Errorf("the write-ahead log reached %.0f bytes", s.wal)
	}
	for _, u := range s.uses() {
		t.Logf("%s worked in %d of %d rounds of faults, and after each period", u.name, s.worked[u.name], s.rounds)
	}
	t.Logf("the server answered %d further reads; the test itself took %.0f MiB at most", replies.Load(), peakMiB(t, os.Getpid()))
	if replies.Load() == 0 || len(s.up.samples("site.silent")) < 3 || s.up.lost.Load() > 0 {
		t.Errorf("the server or the alarm never worked, or samples were lost (%d)", s.up.lost.Load())
	}
	s.stop()
}

// soak is a run of TestSoak.
type soak struct {
	*soakUsers
	rounds int            // of faults
	worked map[string]int // in how many of them, by use
	wal    float64        // the largest size of the write-ahead log
}

func (s *soak) try(u use) bool {
	s.wal = max(s.wal, sizeOf(historian.File(s.data)+"-wal"))
	return u.try()
}

// shakeUntil has rounds of new faults, in which every use is tried once.
func (s *soak) shakeUntil(end time.Time) {
	for more := true; more; more = time.Now().Before(end) {
		s.rounds++
		s.shake()
		s.edit()
		subscribe(s.site, time.Second, []string{"values", "--watch"}, []string{"events", "--follow"})
		s.must("history", "d0.r1", "--from", "-1m")
		for _, u := range s.uses() {
			if s.try(u) {
				s.worked[u.name]++
			}
		}
	}
}

// subscribe runs commands for a while, and kills them.
func subscribe(s *site, length time.Duration, commands ...[]string) {
	for _, args := range commands {
		cmd := s.command(args...)
		if err := cmd.Start(); err != nil {
			s.tb.Fatal(err)
		}
		defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	}
	time.Sleep(length)
}

// tryUntilAllWork requires each use to work once more.
func (s *soak) tryUntilAllWork() {
	left := s.uses()
	if within(patience, func() bool { left = slices.DeleteFunc(left, s.try); return len(left) == 0 }) {
		return
	}
	for _, u := range left {
		s.tb.Errorf("with no fault, %s has not worked for %v", u.name, patience)
	}
	s.tb.Fatalf("%s", s.must("status"))
}

// checkDelivery waits for the backlogs, checks what has arrived over HTTP, and forgets most of it.
func (s *soak) checkDelivery() {
	s.up.await("d0.r0", 1)
	until(s.tb, "the backlogs to drain", func() bool {
		return !slices.ContainsFunc(s.status().Uplinks, func(u uplink.Status) bool { return u.Error != "" || u.PendingAgeMS > 2000 })
	})
	names := []string{"site.sum"}
	for i := range len(s.lines) * soakTags {
		names = append(names, fmt.Sprintf("d%d.r%d", i/soakTags, i%soakTags))
	}
	for _, name := range names {
		good := false
		for _, sample := range s.up.samples(name) {
			good = s.checkValue("the upstream", name, sample.Quality, sample.Value.Float()) || good
		}
		if !good {
			s.tb.Errorf("no good sample of %s has arrived", name)
		}
	}
	s.up.trim(100)
}

// holdings is what the gateway's process holds. Its resident size is in two parts, since
// only the first can leak: the kernel maps and drops the binary's pages as it sees fit.
type holdings struct {
	ownMiB, binaryMiB       float64
	goroutines, descriptors int64
}

// measure returns the least memory over a few seconds, and the usual counts. The least count
// would not do: an MQTT uplink has a goroutine that watches its connection only while it
// waits for samples, so a count that falls in a delivery is one short.
func (s *soak) measure() holdings {
	http.DefaultClient.CloseIdleConnections()
	pid := s.process.Process.Pid
	var own []float64
	var goroutines, descriptors []int64
	for i := range 42 {
		if i%6 == 0 { // several times, since a delivery under way holds buffers of half a MiB
			s.must("reload") // which collects the garbage
		}
		own = append(own, statusMiB(s.tb, pid, "RssAnon"))
		time.Sleep(130 * time.Millisecond) // out of step with the polls and commits
		now := s.status().Board
		goroutines, descriptors = append(goroutines, now.Goroutines), append(descriptors, now.Descriptors)
	}
	return holdings{slices.Min(own), statusMiB(s.tb, pid, "RssFile"), commonest(goroutines), commonest(descriptors)}
}

func commonest(values []int64) (best int64) {
	times := map[int64]int{}
	for _, value := range values {
		if times[value]++; times[value] > times[best] {
			best = value
		}
	}
	return best
}
