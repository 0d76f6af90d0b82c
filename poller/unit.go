package poller

import (
	"errors"
	"fmt"
	"time"

	"pollard/device"
	"pollard/internal/wait"
)

const (
	// A device is offline after this many requests in a row without an answer, if
	// they were not all tries of one read.
	offlineSilences = 3
	// An idle primary or standby is watched at the pace of its fastest group, within these.
	fastestWatch, slowestWatch = time.Second, 5 * time.Second
)

// probeWait is the time between the probes of a device that is down.
var probeWait = wait.BackOff{First: time.Second, Last: 30 * time.Second}

// unit is one device at work.
type unit struct {
	Device
	family  *family
	bus     *bus // nil once it is removed
	set     tagSet
	jobs    []*job
	watch   *job // among them, if it has or is a standby
	output  output
	figures Figures

	state     State // Starting, Online or Offline
	since     time.Time
	lastError error
	down      bool      // nothing but probes is sent to it
	silences  int       // requests in a row without an answer
	probes    int       // since it went down
	probeAt   time.Time // of the next
	good      device.Span

	trust      trust
	trustSince time.Time
	verdicts   int       // counts changes of trust
	judged     time.Time // at the end of its last poll
	objection  string    // of a guard
	pulse      pulse
}

func newUnit(f *family, d Device) *unit {
	u := &unit{Device: d.StandingIn(&f.devices[0]), family: f, state: Starting, since: time.Now()}
	u.set = newTagSet(u.Tags, u.ValidWhen, u.Alive)
	u.Tags = nil // they are the set's
	for _, g := range u.set.groups() {
		u.addJob(*g.Group, g.members)
	}
	return u
}

func (u *unit) addJob(g Group, members []member) *job {
	j := &job{unit: u, members: members, powers: map[int]*power{}}
	j.schedule = schedule{group: g, clock: u.family.poller.options.Clock, origin: &u.family.poller.origin}
	for _, m := range members {
		if scale, ok := u.set.scales[int(m.tag)]; ok {
			j.powers[scale] = new(power)
		}
	}
	j.reads = u.set.plan(&u.Device, members, &j.known)
	u.jobs = append(u.jobs, j)
	return j
}

// addWatch gives a unit the job that it does while another serves: to read its
// guards or, without any, one tag.
func (u *unit) addWatch() {
	if len(u.jobs) == 0 {
		return
	}
	interval := slowestWatch
	for _, j := range u.jobs {
		interval = max(min(interval, j.group.Interval), fastestWatch)
	}
	var members []member
	if !u.guarded() {
		members = []member{{tag: 0}}
	}
	u.watch = u.addJob(Group{Interval: interval}, u.set.complete(members))
	u.watch.watch, u.watch.figures = true, new(Figures)
}

// runs reports whether a job is one that the unit does in its present role.
func (u *unit) runs(j *job) bool { return j.watch != (u.family.active == u) }

// smallest returns the least that can be asked of a read.
func (u *unit) smallest(r *read) device.Span {
	if r.whole {
		return r.span
	}
	return u.set.span(r.members[0])
}

// probe returns a small read that shows whether the device answers at all: one
// that has worked, in turn with others in case that is now the one it ignores.
func (u *unit) probe() device.Span {
	if u.good.Count > 0 && u.probes%2 == 0 {
		return u.good
	}
	const stride = 7919 // a prime: neighbours tend to share their fate
	j := u.jobs[u.probes/2%len(u.jobs)]
	span := u.set.span(j.members[int64(u.probes)*stride%int64(len(j.members))])
	for _, block := range u.Blocks {
		if block.Contains(span) {
			span = block
			break
		}
	}
	if why := j.known.refused[span]; why != nil && why.silent && u.good.Count > 0 {
		return u.good
	}
	return span
}

// answered notes a sign of life.
func (u *unit) answered(now time.Time) {
	u.silences, u.probes = 0, 0
	if u.state != Online {
		u.reportOnline()
		u.state, u.since = Online, now
	}
	if u.down {
		u.down, u.output.due = false, time.Time{}
		u.resume(now, nil)
		u.family.review(now)
	}
}

// resume makes up at once for the polls that failed, but for one that has just ended.
func (u *unit) resume(now time.Time, ended *job) {
	for _, j := range u.jobs {
		if j.failed && j != ended && !j.running {
			j.extra = now
		}
	}
}

// fail takes the device down after a read and its retries have failed, or keeps
// it down after a probe has.
func (u *unit) fail(o outcome) {
	now, noLine := o.ended, errors.Is(o.err, device.ErrNoConnection)
	if u.down {
		u.probes++
	}
	if u.down && (u.silences >= offlineSilences || noLine) {
		if u.state != Offline {
			u.state, u.since = Offline, now
			u.reportAsleep()
		}
		if !noLine {
			u.reportOffline(o.err)
		}
	}
	u.down, u.lastError, u.probeAt = true, o.err, now
	if u.probes > 0 {
		u.probeAt = now.Add(probeWait.Nth(u.probes - 1))
	}
	u.setTrust(unjudged, now)
	for _, j := range u.jobs {
		if j.running {
			j.abandon(now)
		}
	}
	u.family.review(now)
}

// problem says why the unit is unfit.
func (u *unit) problem() string {
	if u.down {
		return fmt.Sprint(u.lastError)
	}
	return u.objection
}

// count applies a change to the figures of the unit and its bus.
func (u *unit) count(change func(*Figures)) {
	change(&u.figures)
	change(&u.bus.figures)
}
