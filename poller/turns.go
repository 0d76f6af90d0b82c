package poller

import (
	"errors"
	"time"

	"pollard/device"
	"pollard/internal/tag"
)

const (
	// probeRest is how many times as long as a failed probe took the line is left
	// to the living, which keeps all probes together under a tenth of it.
	probeRest = 10

	// A line that cannot be opened is tried after a time that doubles between
	// firstRedial and lastProbe; a port, which costs nothing to try, lastReopen.
	firstRedial = 2 * time.Second
	lastReopen  = 4 * time.Second
)

// task is one request: a poll's, a probe, or a write of status.
type task struct {
	unit *unit

	span   device.Span
	retry  bool
	job    *job // nil for a probe
	serial int

	write    *device.Address
	signal   signal
	last     bool // of its round
	multiple bool
}

// outcome is what came of a task.
type outcome struct {
	data  []byte
	err   error
	at    tag.Instant
	ended time.Time
	took  time.Duration
}

// answered reports whether the device itself gave a valid reply, be it a refusal.
func (o outcome) answered() bool {
	exception, refused := errors.AsType[device.Exception](o.err)
	return o.err == nil || refused && exception != device.NoPath && exception != device.NoTargetReply
}

// nextTask chooses whose turn it is. If there is nothing to do it returns a task
// with no unit, and when to ask again (zero for never).
func (b *bus) nextTask(now time.Time) (task, time.Time) {
	wake := b.beginPolls(now)
	var best *job
	var probed, told *unit
	living := false
	for _, u := range b.units {
		living = living || !u.down
		if u.down {
			if (len(u.jobs) > 0 || u.hasOutput()) && (probed == nil || b.probeTime(u).Before(b.probeTime(probed))) {
				probed = u
			}
			continue
		}
		if u.hasOutput() {
			if wake = sooner(wake, u.output.due); !now.Before(u.output.due) {
				told = u
			}
		}
		for _, j := range u.jobs {
			if !j.running {
				continue
			}
			if now.Before(j.ready) {
				wake = sooner(wake, j.ready)
			} else if best == nil || j.precedes(best, now) {
				best = j
			}
		}
	}
	if !living {
		b.restUntil = time.Time{}
	}
	if probed != nil {
		at := b.probeTime(probed)
		if wake = sooner(wake, at); !now.Before(at) {
			return probed.probeTask(), now
		}
	}
	if told != nil && (best == nil || b.polledLast) {
		t, _ := told.outputTask()
		return t, now
	}
	if best != nil {
		return best.task(), now
	}
	return task{}, wake
}

// beginPolls begins the polls that are due, and returns when the next one is.
func (b *bus) beginPolls(now time.Time) (wake time.Time) {
	for _, u := range b.units {
		for _, j := range u.jobs {
			if !u.runs(j) || j.running {
				continue
			}
			if !now.Before(j.due(now)) {
				j.begin(now)
			}
			if wake = sooner(wake, j.due(now)); j.group.Align {
				wake = sooner(wake, now.Add(clockCheck))
			}
		}
	}
	return wake
}

// precedes puts faster groups first, so that they are served between the requests
// of slow ones. But a poll that has waited too long gets one request in, so that a
// saturated line starves none.
func (j *job) precedes(other *job, now time.Time) bool {
	mine, theirs := j.overdue(), other.overdue()
	if now.After(mine) || now.After(theirs) {
		return mine.Before(theirs)
	}
	return j.group.Interval < other.group.Interval
}

func (u *unit) hasOutput() bool { return u.statusOutput() != StatusOutput{} }

// probeTask returns the request that shows whether a device is back. One without
// tags is only ever written to.
func (u *unit) probeTask() task {
	if len(u.jobs) == 0 {
		t, _ := u.outputTask()
		return t
	}
	return task{unit: u, span: u.probe()}
}

func (b *bus) probeTime(u *unit) time.Time {
	if u.state == Offline {
		return later(u.probeAt, b.restUntil)
	}
	return u.probeAt
}

// settle takes the outcome of a task.
func (b *bus) settle(t task, o outcome) {
	u, j := t.unit, t.job
	if u.bus == nil {
		return
	}
	current := j != nil && j.serial == t.serial
	b.polledLast = j != nil
	if held, ok := errors.AsType[*device.HeldError](o.err); ok {
		b.heldUntil = later(b.heldUntil, held.Until)
		switch {
		case current:
			j.ready = held.Until
		case j == nil && u.down:
			u.probeAt = held.Until
		case j == nil:
			u.output.due = held.Until
		}
		return
	}
	if j != nil {
		j.count(o.record)
	} else {
		u.count(o.record)
	}
	if o.err != nil {
		u.lastError = o.err
	}
	if errors.Is(o.err, device.ErrNoConnection) {
		b.lose(o)
		return
	}
	b.regain(o.ended)
	if o.answered() {
		if t.write == nil && j == nil {
			u.good = t.span
		}
		u.answered(o.ended)
	} else {
		u.silences++
	}
	switch {
	case current:
		j.settle(o)
	case j == nil && !o.answered() && (u.down || len(u.jobs) == 0):
		if u.fail(o); u.state == Offline {
			b.restUntil = o.ended.Add(probeRest * o.took)
		}
	case t.write != nil:
		u.settleOutput(t, o)
	}
}

// lose takes all devices down with their line.
func (b *bus) lose(o outcome) {
	last := lastProbe
	if b.line.Port != "" {
		last = lastReopen
	}
	retry := o.ended.Add(backOff(firstRedial, last, b.redials))
	b.outage = o.err
	for _, u := range b.units {
		u.fail(o)
		u.probeAt = retry
	}
	if b.redials++; b.redials > 1 {
		b.reportOutage()
	}
}

// regain gives all devices a fresh chance when their line is back.
func (b *bus) regain(now time.Time) {
	if b.outage == nil {
		return
	}
	b.outage, b.redials = nil, 0
	var names []string
	for _, u := range b.units {
		u.probes, u.probeAt = 0, now
		names = append(names, u.Name)
	}
	b.poller.options.Events.Clear(codeLineDown, b.name, b.line.Target()+" is back, for "+list(names))
}
