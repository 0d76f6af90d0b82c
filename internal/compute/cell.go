package compute

import (
	"slices"

	"pollard/internal/compute/formula"
	"pollard/internal/tag"
)

const msPerHour = 3_600_000

// cell is the memory of one call of hours, count, integral, total or rate.
type cell struct {
	Function string `json:"function"`
	Call     string `json:"call"` // as it is written
	// Sum is the result so far, but in milliseconds for hours. It is null before the first reading.
	Sum     tag.Value `json:"sum"`
	Was     string    `json:"was,omitempty"` // for count: the source of a condition that was false last
	Counter follower  `json:"counter,omitzero"`

	source string         // of before
	before formula.Signal // the reading before, in this run
}

// cellWorker is a call with memory.
type cellWorker struct {
	*step
	*cell
	guard spikeGuard
}

func (w *cellWorker) run(e *Engine, at tag.Instant) {
	reading := e.eval(w.step, at)
	if w.call.Op == formula.Total && !w.input.Checked {
		var taken bool
		if reading, taken = w.guard.screen(e, w.step, &w.Counter, &w.input, reading); !taken {
			return
		}
	}
	result := reading
	switch {
	case w.call.Op == formula.Rate && w.awaitsInputs(e, reading):
		return
	case w.call.Op == formula.Rate:
		result = w.rate(e, reading)
	case !e.recalled: // to count from 0 would be to give a wrong total
		result = formula.Signal{At: at, Expires: formula.Never, Quality: tag.Waiting, Cause: w.out}
	case reading.Quality.Usable():
		gain, sum := w.gain(e, reading), tag.Value{}
		if !gain.IsNull() {
			sum = formula.Add(w.Sum, gain)
		}
		if result.Value = sum; !sum.IsNull() {
			e.changed = e.changed || !sum.Equal(w.Sum)
			w.Sum, result.Value = sum, w.shown(sum)
		}
	case reading.Quality.HasValue() && !w.Sum.IsNull():
		result.Value = w.shown(w.Sum)
	default:
		result.Value = tag.Value{}
	}
	if result.Value.IsNull() && result.Quality.HasValue() {
		result.Quality, result.Cause = tag.SensorFailure, w.out
	}
	w.before, w.source = reading, w.input.Source
	e.set(w.out, result)
}

// elapsed returns the milliseconds since the reading before, and whether the input was
// usable throughout.
func (w *cellWorker) elapsed(reading formula.Signal) (ms int64, unbroken bool) {
	if w.source != w.input.Source || !w.before.Quality.Usable() || reading.At > w.before.Expires {
		return 0, false
	}
	return int64(reading.At - w.before.At), true
}

// gain returns what a usable reading adds to Sum, or null if that is not known yet.
func (w *cellWorker) gain(e *Engine, reading formula.Signal) tag.Value {
	if w.Sum.IsNull() {
		if w.Sum, e.changed = tag.Int(0), true; w.call.Op == formula.Total {
			w.Sum = reading.Value
		}
	}
	ms, _ := w.elapsed(reading)
	switch isTrue := reading.Value.Bits() == 1; {
	case w.call.Op == formula.Total:
		m := e.follow(&w.Counter, w.step, &w.input, w.guard.parts, reading)
		if m.turned && m.estimated {
			e.turns[w.out] = tag.Turn{}
		}
		return m.gain
	case w.call.Op == formula.Integral:
		return tag.Float64((w.before.Value.Float()/2 + reading.Value.Float()/2) * float64(ms) / float64(w.call.Per.Milliseconds()))
	case w.call.Op == formula.Hours && w.before.Value.Bits() == 1:
		return tag.Int(ms)
	case w.call.Op == formula.Count && isTrue && w.Was == w.input.Source:
		w.Was = ""
		return tag.Int(1)
	case w.call.Op == formula.Count && !isTrue && w.Was != w.input.Source:
		w.Was, e.changed = w.input.Source, true
	}
	return tag.Int(0)
}

// shown returns a sum in the unit of the function.
func (w *cellWorker) shown(sum tag.Value) tag.Value {
	if w.call.Op == formula.Hours {
		return tag.Decimal(int64(sum.Bits())*10/36, -6)
	}
	return sum
}

// awaitsInputs reports whether some of a rate's fastest inputs are still to be read again.
// The step of one meter in a sum, over the moment since another was read, is no rate.
func (w *cellWorker) awaitsInputs(e *Engine, reading formula.Signal) bool {
	_, unbroken := w.elapsed(reading)
	_, turned := e.turnOf(w.step)
	return unbroken && !turned && reading.Quality == w.before.Quality && slices.ContainsFunc(w.inputs, func(input int32) bool {
		signal := &e.signals[input]
		return signal.At <= w.before.At && e.slots[input].Interval == w.input.Interval && signal.QualityAt(reading.At).Usable()
	})
}

// rate needs two readings in a row. It takes a roll-over for the rise that it is.
func (w *cellWorker) rate(e *Engine, reading formula.Signal) formula.Signal {
	ms, unbroken := w.elapsed(reading)
	turn, turned := e.turnOf(w.step)
	result := reading
	switch {
	case !reading.Quality.HasValue():
	case !unbroken || turned && turn.Wrap == 0:
		result.Value, result.Cause = tag.Value{}, w.out
		result.Quality = tag.Waiting
	case ms == 0:
		return e.signals[w.out]
	default:
		change := formula.Subtract(reading.Value, w.before.Value)
		if turn.Wrap != 0 {
			change = across(w.before.Value, reading.Value, turn.Wrap)
		}
		if result.Value = change; !change.IsNull() {
			result.Value = tag.Float64(change.Float() * float64(w.call.Per.Milliseconds()) / float64(ms))
		}
	}
	return result
}
