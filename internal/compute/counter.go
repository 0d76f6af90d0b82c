package compute

import (
	"math"

	"pollard/internal/compute/formula"
	"pollard/internal/tag"
	"pollard/internal/text"
)

// follower turns the readings of a counter into its advance.
type follower struct {
	Source string    `json:"source"`
	Last   tag.Value `json:"last"` // the baseline
	At     int64     `json:"at"`   // when that was read, in Unix milliseconds
	Fall   tag.Fall  `json:"fall,omitzero"`
	// Parts has the polled tags of a formula with several, by name.
	Parts map[string]part `json:"parts,omitempty"`
	// Lately it has risen by Risen in Span milliseconds.
	Risen float64 `json:"risen,omitempty"`
	Span  int64   `json:"span,omitempty"`

	started bool // it has had a reading in this run
	wraps   bool // a reading that it never got shows that the next one has rolled over
	inPart  bool // the next reading goes on with a fall of one slower part, whatever the others add
}

// move is what one reading says of a counter.
type move struct {
	gain      tag.Value // null while a fall is not yet believed
	estimated bool      // some of the advance cannot be known
	turned    bool      // it was no ordinary rise
	turn      tag.Turn
}

// follow takes the next usable value of a step's formula. A fall counts at once if it is a
// roll-over, or if the formula is a counter that has vouched for it. Any other must last
// and rise, or one false 0 would book the whole total again.
func (e *Engine) follow(f *follower, s *step, counter *Traits, parts []source, reading formula.Signal) (m move) {
	value, now, wraps, inPart := reading.Value, e.Clock.Wall(reading.At), f.wraps, f.inPart
	f.wraps, f.inPart = false, false
	m.turn, m.turned = e.turnOf(s)
	from, to := f.Last.Float()-counter.Zero, value.Float()-counter.Zero
	e.changed, f.started = e.changed || !f.Last.Equal(value), true
	fresh := f.Last.IsNull() || f.Source != counter.Source
	if fresh {
		*f = follower{Source: counter.Source, started: true}
	}
	falling := to < from || f.Fall.Polls > 0
	back := f.noteParts(e, parts)
	switch {
	case fresh:
		m = move{gain: tag.Int(0), estimated: true}
	case m.turn.Swapped:
		m.gain, m.estimated = tag.Int(0), true
	case back && (falling || to-from > 10*f.atItsPace(now)): // or else it may have counted that much meanwhile, as at noon
		m = move{gain: tag.Int(0), estimated: true, turned: true, turn: tag.Turn{Swapped: true}}
	case f.Fall.IsReset(value) && (inPart || to < from && f.standsBesideSleeper(now)): // the other parts did not begin again
		m = move{gain: formula.Subtract(value, f.Fall.First), estimated: true, turned: true, turn: tag.Turn{First: f.Fall.First, InPart: true}}
	case !inPart && formula.Compare(value, f.Last) >= 0:
		m.turned = m.turned && m.turn == tag.Turn{}
		m = move{gain: formula.Subtract(value, f.Last), estimated: m.turned, turned: m.turned}
		f.notePace(to-from, now)
	case m.turn.Wrap != 0:
		m.gain = across(f.Last, value, m.turn.Wrap)
	case m.turn.InPart:
		m.gain, m.estimated = formula.Subtract(value, m.turn.First), true
	case !m.turn.First.IsNull():
		m.gain, m.estimated = f.sinceReset(m.turn.First, value, counter.Zero, now), true
	case to > 0 && (wraps || tag.RollsOver(from, to, counter.Wrap)): // exactly 0 is what a device shows after waking
		m = move{gain: across(f.Last, value, counter.Wrap), turned: true, turn: tag.Turn{Wrap: counter.Wrap}}
	case f.Fall.IsReset(value):
		m = move{gain: f.sinceReset(f.Fall.First, value, counter.Zero, now), estimated: true, turned: true, turn: tag.Turn{First: f.Fall.First}}
	default:
		f.Fall.Extend(value)
		return move{}
	}
	f.Last, f.At, f.Fall = value, now, tag.Fall{}
	f.settleParts(m.estimated)
	return m
}

func (f *follower) notePace(rise float64, now int64) {
	const day = 86_400_000
	if f.Span > day {
		f.Risen, f.Span = f.Risen/2, f.Span/2
	}
	if tag.Finite(f.Risen + rise) {
		f.Risen, f.Span = f.Risen+rise, f.Span+max(now-f.At, 0)
	}
}

// atItsPace returns how far the counter would have risen from the baseline by now.
func (f *follower) atItsPace(now int64) float64 {
	return f.Risen / float64(max(f.Span, 1)) * float64(max(now-f.At, 0))
}

// sinceReset returns the advance after a fall to first. The counter began again at zero
// if it could have come that far since. If not, it is another meter, whose past is not ours.
func (f *follower) sinceReset(first, value tag.Value, zero float64, now int64) tag.Value {
	if first.Float()-zero <= max((f.Last.Float()-zero)/100, value.Float()-first.Float(), 2*f.atItsPace(now)) {
		first = like(value, zero)
	}
	if formula.Compare(value, first) < 0 {
		return tag.Int(0)
	}
	return formula.Subtract(value, first)
}

// across returns the advance over a roll-over.
func across(last, value tag.Value, wrap float64) tag.Value {
	if last.Kind().IsInteger() && value.Kind().IsInteger() && wrap >= 1<<53 { // a type's own size
		return formula.Whole(tag.Uint(value.Bits() - last.Bits() + uint64(math.Mod(wrap, 1<<64))))
	}
	return formula.Add(formula.Subtract(like(value, wrap), last), value)
}

// like returns f without binary noise, and as an integer if it and value are.
func like(value tag.Value, f float64) tag.Value {
	exact := formula.Shortest(text.Round(f, 15), 64)
	if value.Kind().IsInteger() && f == math.Trunc(f) {
		return formula.Whole(exact)
	}
	return exact
}
