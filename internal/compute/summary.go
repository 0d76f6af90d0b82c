package compute

import (
	"math/bits"
	"time"

	"pollard/internal/compute/formula"
	"pollard/internal/tag"
	"pollard/internal/text"
)

const (
	// MaxGap is the most intervals that are filled in for one gap.
	MaxGap = 10_000
	// clockTimeout is the longest that a delta waits for the true time after a start.
	clockTimeout = 10 * time.Minute
)

// interval is the memory of a summary: what is known of the interval that is open.
// Its times are Unix milliseconds.
type interval struct {
	Summary Summary `json:"summary"`
	Every   int64   `json:"every"`
	Source  string  `json:"source"`
	End     int64   `json:"end"` // 0 before the first reading
	At      int64   `json:"at"`  // how far it has been summed up

	Quality tag.Quality `json:"quality"`
	Value   tag.Value   `json:"value"`          // the least, the greatest, the last, or the advance
	Seen    int64       `json:"seen,omitempty"` // for how long the input had a value
	Area    float64     `json:"area,omitempty"` // under the input, less Value, over that time
	Counter follower    `json:"counter,omitzero"`

	started bool           // At is a time of this run
	held    formula.Signal // the latest reading
}

// shift follows a step of the clock. The history rounds the times of earlier intervals
// in the same way, so none is left out or repeated.
func (v *interval) shift(step int64) {
	if !v.started {
		return
	}
	end, moved := tag.Align(v.End+step, v.Every)
	v.End, v.At, v.Counter.At = end, v.At+step, v.Counter.At+step
	if moved {
		v.Quality = tag.Worse(v.Quality, tag.Estimated)
	}
}

// summaryWorker sums up the stretch of time between each two readings. A value holds
// until the next reading, and a counter's advance is spread evenly.
type summaryWorker struct {
	*step
	*interval
	guard spikeGuard

	// The stretch under way, which may end many intervals, one in each round.
	busy    bool
	to      int64
	quality tag.Quality    // of the stretch; one without a value makes it a gap
	gain    tag.Value      // of a counter, not yet given to an interval
	next    formula.Signal // the reading at its end
}

func (w *summaryWorker) run(e *Engine, at tag.Instant) {
	if !w.busy && !w.begin(e, at) {
		return
	}
	if w.to >= w.End {
		w.sumUp(w.End)
		w.close(e)
	}
	if w.busy = w.to >= w.End; w.busy {
		e.again = append(e.again, w.index)
		return
	}
	w.sumUp(w.to)
	if w.held = w.next; w.Summary != Delta && isSeen(w.next.QualityAt(e.Clock.Instant(w.to))) {
		w.note(w.next.Value, w.next.Quality)
	}
	if w.Summary == Delta && at > w.next.At { // a reading came while it was busy with a suspect
		e.again = append(e.again, w.index)
	}
	e.changed = true
}

// isSeen reports whether an input of a quality has a value that is current.
func isSeen(q tag.Quality) bool { return q.HasValue() && q != tag.Stale }

// begin takes a reading, and reports whether it ends a stretch.
func (w *summaryWorker) begin(e *Engine, at tag.Instant) bool {
	w.next = e.eval(w.step, at)
	if !w.next.Quality.HasValue() {
		e.signals[w.out].Cause = w.next.Cause
	}
	if !e.mayStart(at) || w.next.Quality == tag.Waiting && !w.started || w.awaitsClock(e, at) {
		return false
	}
	if w.Summary == Delta && !w.input.Checked {
		var taken bool
		if w.next, taken = w.guard.screen(e, w.step, &w.Counter, &w.input, w.next); !taken {
			return false
		}
		at = w.next.At
	}
	if w.Summary == Delta && !w.takeGain(e) {
		w.held = formula.Signal{Quality: tag.SensorFailure}
		return false
	}
	w.to = e.Clock.Wall(at)
	w.open(e.Clock.WallNow())
	w.to = max(w.to, w.At) // a slow poll brings readings from before those of another bus
	w.quality = w.held.Quality
	switch {
	case !isSeen(w.quality):
	case !isSeen(w.next.Quality):
		w.quality = w.next.Quality
	case at > w.held.Expires:
		w.quality = tag.Stale
	case w.Summary == Delta && w.to > w.End+w.Every: // no reading fell in the next interval
		w.quality = tag.Waiting
	}
	return true
}

// awaitsClock reports whether the time that the gateway was off may soon be known. Until
// then a delta would book all that was used meanwhile in one interval.
func (w *summaryWorker) awaitsClock(e *Engine, at tag.Instant) bool {
	timeout := min(2*w.def.Every, clockTimeout)
	return w.Summary == Delta && w.End != 0 && !w.started && !e.Clock.Certain() && at < e.giveUpAt.Add(timeout-recallTimeout)
}

// takeGain reports whether the next reading is a counter's that can be believed.
func (w *summaryWorker) takeGain(e *Engine) bool {
	if !w.next.Quality.Usable() {
		return false
	}
	m := e.follow(&w.Counter, w.step, &w.input, w.guard.parts, w.next)
	if m.estimated {
		w.next.Quality = tag.Estimated
	}
	w.gain = m.gain
	return !m.gain.IsNull()
}

// open makes sure that there is an open interval which fits the settings and the clock.
func (w *summaryWorker) open(now int64) {
	every := w.def.Every.Milliseconds()
	if w.End == 0 || w.At > now+every {
		w.At, w.Every = w.to, 0
	}
	if w.Every != every {
		w.Every, w.End, w.Quality = every, (w.At/every+1)*every, tag.Estimated
	}
	if !w.started || w.Source != w.input.Source {
		w.held = formula.Signal{Quality: tag.Shutdown}
	}
	w.Source, w.started = w.input.Source, true
}

// tick ends the intervals of an input that has no value, since no reading may come to do so.
func (w *summaryWorker) tick(e *Engine, now tag.Instant) {
	quality := w.held.QualityAt(now)
	if to := e.Clock.Wall(now); w.Summary != Delta && w.started && to >= w.End && !isSeen(quality) {
		w.busy, w.to, w.quality, w.next = true, to, quality, w.held
		w.next.Quality = quality
		e.makeDue(w.index, now)
	}
}

// sumUp adds the stretch up to a time to the open interval.
func (w *summaryWorker) sumUp(until int64) {
	ms := max(until-w.At, 0)
	switch {
	case w.Summary == Delta:
		part := w.gain
		if until < w.to {
			part = share(w.gain, ms, w.to-w.At)
		}
		if w.Value.IsNull() {
			w.Value = tag.Int(0)
		}
		w.Value, w.gain = formula.Add(w.Value, part), formula.Subtract(w.gain, part)
		w.Quality = tag.Worse(w.Quality, w.next.Quality)
	case ms > 0 && isSeen(w.quality):
		w.note(w.held.Value, w.quality)
		w.Seen += ms
		if area := w.Area + (w.held.Value.Float()-w.Value.Float())*float64(ms); w.Summary == Mean && tag.Finite(area) {
			w.Area = area
		} else if w.Summary == Mean {
			w.Quality = tag.SensorFailure
		}
	case ms > 0:
		w.Quality = tag.Worse(w.Quality, tag.Estimated)
	}
	w.At += ms
}

// note takes a value of the input. A mean keeps its first, and sums up the differences
// from that, so that the mean of a steady value is that value exactly.
func (w *summaryWorker) note(value tag.Value, quality tag.Quality) {
	w.Quality = tag.Worse(w.Quality, quality)
	if w.Value.IsNull() || w.Summary == Last ||
		w.Summary == Min && formula.Compare(value, w.Value) < 0 || w.Summary == Max && formula.Compare(value, w.Value) > 0 {
		w.Value = value
	}
}

// close publishes the open interval, and opens the next.
func (w *summaryWorker) close(e *Engine) {
	next := tag.Good
	switch {
	case w.Summary == Delta && !isSeen(w.quality):
		w.Quality, next = tag.Estimated, tag.Estimated // the boundary between them is a guess
	case w.Summary == Last && w.to == w.End && isSeen(w.next.Quality): // an aligned poll
		w.note(w.next.Value, w.next.Quality)
	case w.Summary == Mean && w.Area != 0:
		w.Value = tag.Float64(text.Round(w.Value.Float()+w.Area/float64(w.Seen), 12))
	}
	result := formula.Signal{Value: w.Value, At: e.Clock.Instant(w.End), Cause: w.next.Cause, Quality: w.Quality}
	result.Expires = result.At.Add(e.slots[w.out].StaleAfter)
	if result.Value.IsNull() {
		result.Quality = w.quality
		if w.quality.HasValue() {
			result.Quality = tag.Waiting
		}
	}
	w.checkRange(&result)
	e.emit(w.step, result)

	w.End += w.Every * max(1, (w.to-w.End)/w.Every-MaxGap+2)
	w.Quality, w.Value, w.Seen, w.Area = next, tag.Value{}, 0, 0
}

// share returns part/whole of a gain, rounded down to the gain's last digit.
func share(gain tag.Value, part, whole int64) tag.Value {
	if gain.Kind().IsFloat() {
		return tag.Float64(gain.Float() * (float64(part) / float64(max(whole, 1))))
	}
	if part == 0 || gain.IsNull() {
		return tag.Int(0)
	}
	high, low := bits.Mul64(gain.Bits(), uint64(part))
	digits, _ := bits.Div64(high, low, uint64(whole))
	return tag.FromBits(gain.Kind(), digits, gain.Exp())
}
