package compute

import (
	"math"
	"slices"

	"pollard/internal/compute/formula"
	"pollard/internal/tag"
)

// spikeGuard stands ahead of a follower. A reading that has risen too far to stand by
// itself, as when its parts were read on both sides of a carry, waits for the next:
// a formula cannot be read again at once.
type spikeGuard struct {
	rises   tag.Rises
	suspect formula.Signal // null if none waits; it has the quality of any failure since
	readAt  tag.Instant    // of the poll that brought it, or else the last reading taken
	leap    float64        // from the baseline to it, or 0 if that is less than a torn carry
	sources
}

// A slower source is waited for only if a leap is worth this many of its intervals. Each
// of its ordinary steps looks suspicious, and would hold up the result for an interval.
const leapIntervals = 10

// screen returns the reading that f may take now, if there is one. If that is a suspect
// which has proved true, the step is run again for the reading that proved it.
func (g *spikeGuard) screen(e *Engine, s *step, f *follower, counter *Traits, reading formula.Signal) (_ formula.Signal, taken bool) {
	if !reading.Quality.Usable() {
		g.suspect.Quality = reading.Quality
		return reading, true
	}
	if s.input.mixed {
		g.find(e.Plan, s)
	}
	suspect := g.suspect
	g.suspect = formula.Signal{}
	// An input's turn vouches for this reading, and must not be taken for the suspect's.
	if _, turned := e.turnOf(s); turned || f.Last.IsNull() || f.Source != counter.Source || s.input.Every != 0 {
		g.watch(e)
		g.settle()
		return reading, true
	}
	rise := f.riseTo(reading.Value, counter)
	if !suspect.Value.IsNull() && confirms(reading.Value, suspect.Value, f.Last, counter) {
		if g.standsUnread(e, s, f, reading.At) {
			g.suspect = suspect
			return reading, false
		}
		g.settle()
		proven := f.riseTo(suspect.Value, counter)
		if g.rises.Add(proven); suspect.Quality.Usable() {
			e.again = append(e.again, s.index)
			return suspect, true
		}
		rise -= proven // it is too late to publish that, but a device that keeps failing must get on
		f.wraps = formula.Compare(reading.Value, f.Last) < 0
	}
	g.watch(e)
	count := math.Pow10(int(min(reading.Value.Exp(), f.Last.Exp())))
	if reading.Value.Kind().IsFloat() {
		count = 0.01 // a float has far finer steps than its meter
	}
	// The follower's pace outlasts a restart and allows for a gap, but would hide a torn carry.
	if rise > min(2*f.atItsPace(e.Clock.Wall(reading.At)), tag.HalfCarry*count) && !g.rises.Plausible(rise, 1, count) {
		g.suspect, g.readAt, g.leap = reading, e.dueAt[s.index], 0
		if rise > tag.HalfCarry*count {
			g.leap = rise
		}
		return reading, false
	}
	inPart := slices.ContainsFunc(g.slower, func(source source) bool {
		// The other parts may lift the sum above its baseline while the fall is not yet believed.
		return source.jumped() && (rise < 0 || f.Fall.Polls > 0 && source.accountsFor(f.Last.Float()-f.Fall.First.Float()))
	})
	if !inPart {
		g.settle()
	} else if f.Fall.Polls > 0 && !g.jumpedAndReadAfter(e, g.readAt) { // the fall counts in that source's polls
		return reading, false
	}
	f.inPart = inPart
	g.readAt = e.dueAt[s.index]
	g.rises.Add(max(rise, 0))
	return reading, true
}

// confirms reports whether the value after a suspect has gone on from there. A suspect
// below the baseline claims a roll-over, which a return to the baseline refutes.
func confirms(value, suspect, baseline tag.Value, counter *Traits) bool {
	below := formula.Compare(value, baseline) < 0
	if formula.Compare(value, suspect) >= 0 {
		return below || formula.Compare(suspect, baseline) >= 0
	}
	return below && tag.RollsOver(suspect.Float()-counter.Zero, value.Float()-counter.Zero, counter.Wrap)
}

// standsUnread reports whether an input that may have brought the suspect has yet to be read again.
// Another meter's poll does not confirm its spike.
func (g *spikeGuard) standsUnread(e *Engine, s *step, f *follower, at tag.Instant) bool {
	g.find(e.Plan, s)
	unread := func(slot int32) bool {
		signal := &e.signals[slot]
		return signal.At <= g.readAt && signal.QualityAt(at).Usable()
	}
	return slices.ContainsFunc(g.fastest, unread) || slices.ContainsFunc(g.slower, func(source source) bool {
		interval := e.slots[source.slot].Interval.Milliseconds()
		return !source.seen.Equal(source.base) && unread(source.slot) && g.leap > f.atItsPace(e.Clock.Wall(g.readAt)+leapIntervals*interval)
	})
}

// riseTo returns how far a value is beyond the baseline, which is negative for a fall.
func (f *follower) riseTo(value tag.Value, counter *Traits) float64 {
	from, to := f.Last.Float()-counter.Zero, value.Float()-counter.Zero
	if to > 0 && tag.RollsOver(from, to, counter.Wrap) {
		return to + counter.Wrap - from
	}
	return to - from
}
