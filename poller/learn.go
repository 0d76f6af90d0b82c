package poller

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"pollard/device"
	"pollard/internal/tag"
	"pollard/internal/wait"
)

// recheckWait is how long a refused tag waits for its next try.
var recheckWait = wait.BackOff{First: 10 * time.Second, Last: 5 * time.Minute}

const (
	// recheckShare keeps those tries to one part in so many of the line's time.
	recheckShare = 20
	// Walls and limits are learned anew after lessonLife, since a passing fault
	// may have taught a false one.
	lessonLife = 24 * time.Hour
)

// lessons is what refusals have taught about the addresses of one group.
type lessons struct {
	walls   []place
	sizes   [device.Input + 1]struct{ works, fails int } // the largest and smallest count seen to; 0 for none
	refused map[device.Span]*refusal
	since   time.Time // of the first wall or limit

	splits       []*split // of the poll under way
	changed      bool     // the plan is out of date
	recheckAfter time.Time
}

// refusal is a tag or a block that the device will not give.
type refusal struct {
	quality tag.Quality
	cause   error
	silent  bool // the device ignores it, so each try costs a timeout
	wait    time.Duration
	recheck time.Time
}

// limit returns the most that one request may read. Between a size that works
// and one that fails it tries the middle, and so finds the true limit.
func (k *lessons) limit(d *Device, t device.Table) int {
	most := min(cmp.Or(d.MaxRegisters, device.MaxRegisters), device.MaxRegisters)
	if t.IsBit() {
		most = min(cmp.Or(d.MaxBits, device.MaxBits), device.MaxBits)
	}
	if size := k.sizes[t]; size.fails > size.works {
		return min(most, (size.works+size.fails)/2)
	}
	return most
}

// accepted learns from a read that was answered. It reports whether that had
// been refused before.
func (k *lessons) accepted(span device.Span) bool {
	if size := &k.sizes[span.Table]; span.Count > size.works {
		size.works = span.Count
		k.changed = k.changed || size.fails > 0
	}
	if k.refused[span] == nil {
		return false
	}
	delete(k.refused, span)
	k.changed = true
	return true
}

// refuse sets a read that cannot be split aside for a while.
func (k *lessons) refuse(span device.Span, why refusal, now time.Time) {
	why.wait = recheckWait.First
	if before := k.refused[span]; before != nil {
		why.wait = recheckWait.After(before.wait)
	} else {
		k.changed = true
	}
	if k.refused == nil {
		k.refused = map[device.Span]*refusal{}
	}
	why.recheck = now.Add(why.wait)
	k.refused[span] = &why
}

// conclude draws the lessons from a whole poll. A read whose halves both work
// crosses a hole or the end of a block, or else is too long.
func (k *lessons) conclude(now time.Time) {
	if !k.since.IsZero() && now.Sub(k.since) >= lessonLife {
		*k = lessons{refused: k.refused, changed: true}
	}
	for _, s := range k.splits {
		size := &k.sizes[s.span.Table]
		switch {
		case s.explained && (!s.silent || !s.gap): // where each try costs a timeout, a doubtful gap is not worth one
			continue
		case s.gap || s.span.Count <= size.works:
			k.walls = append(k.walls, placeOf(s.span.Table, s.at))
		case size.fails == 0 || s.span.Count < size.fails:
			size.fails = s.span.Count
		}
		if k.since.IsZero() {
			k.since = now
		}
	}
	k.changed = k.changed || len(k.splits) > 0
	k.splits = nil
}

// skipRefused settles the refused reads of a new poll, but for those whose turn
// it is to be tried again: the longest waiting, as many as the line can spare.
func (j *job) skipRefused(now time.Time) {
	if len(j.known.refused) == 0 {
		return
	}
	var due []*read
	for _, r := range j.reads {
		if why := j.known.refused[r.span]; why != nil {
			r.quality = why.quality
			if !now.Before(wait.Later(why.recheck, j.known.recheckAfter)) {
				due = append(due, r)
			}
		}
	}
	slices.SortStableFunc(due, func(a, b *read) int {
		return j.known.refused[a.span].recheck.Compare(j.known.refused[b.span].recheck)
	})
	spare := 1 + j.group.Interval/(recheckShare*j.unit.Unit.Timeout)
	for _, r := range due[:min(time.Duration(len(due)), spare)] {
		r.quality = 0
	}
}

// recheckRest brings back the refused reads that are left in this poll, because
// one has just worked: the device may have finished starting up.
func (j *job) recheckRest() {
	for _, r := range j.reads[j.next+1:] {
		if why := j.known.refused[r.span]; why != nil && !why.silent {
			r.quality = 0
		}
	}
}

// refused splits the current read or, if it cannot be split, sets it aside.
func (j *job) refused(why refusal, now time.Time) {
	r := j.reads[j.next]
	if r.half != nil {
		r.half.explained = true
	}
	if errors.Is(why.cause, device.IllegalFunction) && !r.whole {
		// No smaller read would fare better, so each value is set aside unasked.
		for _, m := range r.members {
			j.known.refuse(j.unit.set.span(m), why, now)
		}
		r.quality = why.quality
		return
	}
	parts, s := j.unit.set.halve(r)
	if parts == nil {
		j.known.refuse(r.span, why, now)
		r.quality = why.quality
		return
	}
	if s.silent = why.silent; s.silent {
		for _, part := range parts {
			part.strikes = 1
		}
	}
	j.known.splits = append(j.known.splits, s)
	j.reads = slices.Replace(j.reads, j.next, j.next+1, parts...)
	if len(j.powers) > 0 || j.unit.guarded() {
		sortByRank(j.reads[j.next:])
		j.reads = j.unit.set.enclose(j.reads)
	}
}

// replan merges the reads anew, if the poll that has ended taught anything.
func (j *job) replan(now time.Time) {
	if j.known.conclude(now); !j.known.changed {
		return
	}
	j.known.changed = false
	before := make(map[device.Span]*read, len(j.reads))
	for _, r := range j.reads {
		before[r.span] = r
	}
	j.reads = j.unit.set.plan(&j.unit.Device, j.members, &j.known)
	for _, r := range j.reads {
		if old := before[r.span]; old != nil {
			r.proven, r.strikes = old.proven, old.strikes
		}
	}
	j.unit.reportRefusals()
}
