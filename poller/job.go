package poller

import (
	"errors"
	"time"

	"pollard/device"
	"pollard/internal/tag"
	"pollard/internal/wait"
)

const (
	// A busy device is asked again up to busyRetries times, each wait busyWait longer.
	busyRetries = 3
	busyWait    = 50 * time.Millisecond

	// A read counts as refused after going unanswered in so many polls while the
	// device answers others. The more it has to lose, the more proof it takes.
	strikesToSplit, strikesToRefuse, strikesIfProven = 2, 3, 4

	// A poll is repeated if a guard or a scale changes under it. One change of several
	// scales may show in some at one poll, and in the rest at the next.
	maxRepeats = 2

	// longestWait is what even the slowest poll can afford to wait for a request.
	longestWait = time.Second
)

// makeUpWait is how long after its failure a slow poll is made up.
var makeUpWait = wait.BackOff{First: time.Second, Last: 30 * time.Second}

// job polls one group of one device, a request at a time.
type job struct {
	schedule
	unit    *unit
	watch   bool // it only looks whether an idle primary or standby could serve
	members []member
	reads   []*read
	known   lessons
	figures *Figures // the group's

	poll
	serial    int            // counts polls, to tell an outcome that comes after its own has ended
	failed    bool           // the tags lack values that another poll might bring
	makeUp    time.Duration  // the last wait for one
	published tag.Instant    // when readings last went out
	powers    map[int]*power // by scale tag
}

// poll is the progress of the poll under way.
type poll struct {
	running  bool
	began    time.Time
	next     int       // index of the read in hand
	failures int       // of that read
	busy     int       // and how often it was answered with "busy"
	doubt    error     // its last failure, while a smaller read checks on the device
	ready    time.Time // when the next request may go
	stamp    tag.Instant
	stamped  bool
	verdicts int // the unit's at the start
	repeats  int // polls before it in a row that could not be vouched for
}

func (j *job) begin(now time.Time) {
	skipped, stamp, stamped := j.take(now)
	if !j.unit.down && !j.watch {
		j.count(func(f *Figures) { f.Polls, f.Overruns = f.Polls+1, f.Overruns+skipped })
	}
	j.start(poll{stamp: stamp, stamped: stamped && stamp > j.published}, now)
}

func (j *job) start(p poll, now time.Time) {
	p.running, p.began, p.ready, p.verdicts = true, now, now, j.unit.verdicts
	j.poll = p
	j.serial++
	for _, r := range j.reads {
		r.quality = 0
	}
	for _, p := range j.powers {
		p.before = p.now
	}
	j.skipRefused(now)
	if j.unit.down {
		j.abandon(now)
	} else {
		j.advance(now)
	}
}

// advance moves on to the first read that has no outcome yet.
func (j *job) advance(now time.Time) {
	j.failures, j.busy, j.doubt = 0, 0, nil
	for j.next < len(j.reads) && j.reads[j.next].quality != 0 {
		j.next++
	}
	if j.next == len(j.reads) {
		j.finish(now)
	}
}

// abandon ends a poll of a device that is down, asking nothing more.
func (j *job) abandon(now time.Time) {
	for _, r := range j.reads {
		if r.quality == 0 || j.known.refused[r.span] != nil {
			r.quality = tag.CommFailure
		}
	}
	j.finish(now)
}

// cancel ends a poll and publishes nothing.
func (j *job) cancel() {
	j.running = false
	j.serial++
}

// task returns the poll's next request.
func (j *job) task() task {
	t := task{unit: j.unit, job: j, serial: j.serial, span: j.reads[j.next].span, retry: j.failures > 0}
	if j.doubt != nil {
		t.span, t.retry = j.unit.probe(), false
	}
	return t
}

// overdue returns when the poll will have waited longer for its next request
// than it can afford, if it is to end within its interval.
func (j *job) overdue() time.Time {
	return j.ready.Add(min(j.group.Interval/time.Duration(len(j.reads)), longestWait))
}

// settle takes the outcome of the request that task gave.
func (j *job) settle(o outcome) {
	r := j.reads[j.next]
	j.ready = o.ended
	exception, _ := errors.AsType[device.Exception](o.err)
	switch {
	case !o.answered():
		j.unanswered(r, o)
		return
	case j.doubt != nil:
		j.ignored(r, o.ended)
	case o.err == nil:
		r.data, r.at, r.quality = append(r.data[:0], o.data...), o.at, tag.Good
		r.proven, r.strikes = true, 0
		j.unit.good = j.unit.smallest(r)
		if j.known.accepted(r.span) {
			j.recheckRest()
		}
	case exception >= device.IllegalFunction && exception <= device.IllegalValue:
		j.refused(refusal{quality: tag.ConfigError, cause: o.err}, o.ended)
		j.known.recheckAfter = o.ended.Add(recheckShare * o.took)
	case exception.Temporary() && j.busy < max(busyRetries, j.unit.Retries):
		j.busy++
		j.ready = o.ended.Add(time.Duration(j.busy) * busyWait)
		return
	default:
		r.quality = tag.DeviceFailure
	}
	j.advance(o.ended)
}

// unanswered retries a read, and then has to tell a dead device from one that
// ignores this read. The first time it takes the device for dead, which spends no
// more timeouts; a probe soon shows otherwise. From then on it tries a small read.
func (j *job) unanswered(r *read, o outcome) {
	switch before := j.known.refused[r.span]; {
	case j.doubt != nil:
		j.unit.fail(o)
	case before != nil && before.silent:
		j.refused(*before, o.ended)
		j.known.recheckAfter = o.ended.Add(recheckShare * o.took)
		j.advance(o.ended)
	case j.failures < j.unit.Retries && !j.narrowing(r):
		j.failures++
	case r.strikes == 0 || j.unit.probe() == r.span:
		r.strikes = max(r.strikes, 1)
		j.unit.fail(o)
	default:
		j.doubt = o.err
	}
}

// narrowing reports whether r is part of a read that the device has just ignored,
// and can be split again. That is quicker than a retry, and loses no value.
func (j *job) narrowing(r *read) bool {
	return r.half != nil && r.half.silent && r.span != j.unit.smallest(r)
}

// ignored handles a read that got no valid reply from a device that answers others.
func (j *job) ignored(r *read, now time.Time) {
	why, enough := refusal{quality: tag.CommFailure, cause: j.doubt, silent: true}, strikesIfProven
	if !r.proven {
		if enough = strikesToRefuse; r.span != j.unit.smallest(r) {
			enough = strikesToSplit
		}
		if errors.Is(j.doubt, device.ErrTimeout) {
			why.quality = tag.ConfigError
		}
	}
	if r.strikes++; r.strikes >= enough {
		j.refused(why, now)
	} else {
		r.quality = tag.CommFailure
	}
}

// finish ends a poll: it judges the device, lets its family choose who serves,
// and publishes if that is still this device.
func (j *job) finish(now time.Time) {
	j.cancel()
	u, f := j.unit, j.unit.family
	j.notePowers()
	vouched := u.judge(j, now)
	f.review(now)
	j.failed = true
	if !j.watch && f.active == u && !f.undecided {
		readings, sure := j.decode(vouched)
		if !sure && j.repeats < maxRepeats && !u.down {
			j.replan(now)
			j.start(poll{stamp: j.stamp, stamped: j.stamped, repeats: j.repeats + 1}, now)
			return
		}
		j.publish(readings)
		j.planMakeUp(now)
	}
	j.replan(now)
}

// planMakeUp brings the next poll forward after a failure. One of a device that
// is down waits for a probe instead.
func (j *job) planMakeUp(now time.Time) {
	j.failed = j.unit.down || j.unit.trust == distrusted
	for _, r := range j.reads {
		if (r.quality == tag.CommFailure || r.quality == tag.DeviceFailure) && j.known.refused[r.span] == nil {
			j.failed = true
		}
	}
	if !j.failed || j.unit.down {
		j.makeUp = 0
		return
	}
	if j.makeUp = makeUpWait.After(j.makeUp); j.makeUp < j.group.Interval {
		j.extra = now.Add(j.makeUp)
	}
}

// count applies a change to the figures of the job's group, device and bus.
func (j *job) count(change func(*Figures)) {
	change(j.figures)
	j.unit.count(change)
}
