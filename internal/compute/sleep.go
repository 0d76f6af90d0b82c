package compute

import (
	"math"

	"pollard/internal/tag"
)

// part is what a follower remembers of one meter in a sum. Many show 0 at night, and the
// others' rise lets that pass for a reset, as it must for a counter of the day's yield.
// Only the reading that the meter wakes with tells the two apart.
type part struct {
	Was     float64 `json:"was"`               // its last reading other than 0
	Fell    bool    `json:"fell,omitempty"`    // or began from 0 since the baseline, and it has not come back
	Asleep  bool    `json:"asleep,omitempty"`  // it shows 0 now
	Dropped bool    `json:"dropped,omitempty"` // and that has passed for a reset
}

// noteParts takes the parts' readings, and reports whether a dropped one has come back with its old count.
func (f *follower) noteParts(e *Engine, sources []source) (back bool) {
	if f.Parts == nil && len(sources) > 0 {
		f.Parts = map[string]part{}
	}
	var returned, beganAgain bool
	for _, source := range sources {
		name, reading := e.slots[source.slot].info.Name, source.seen.Float()
		before := f.Parts[name]
		now := part{Was: reading, Fell: before.Fell || reading < before.Was || before.Was == 0}
		switch {
		case !source.seen.IsNumber() || !tag.Finite(reading):
			continue
		case reading == 0:
			now.Was, now.Asleep, now.Dropped = before.Was, before.Was > 0, before.Dropped
		case before.Asleep && before.wakesWith(source.seen):
			back, now.Fell, returned = back || before.Dropped, false, true
		case before.Asleep:
			beganAgain = true
		}
		f.Parts[name], e.changed = now, e.changed || now != before
	}
	if returned && !beganAgain {
		f.Fall = tag.Fall{} // a return is not the rise that ends a reset
	}
	return back
}

// wakesWith reports whether a reading is the part's old count. It may not have saved its last
// counts, or have counted on. A few counts may be a first step from 0, as a high word's 1 is.
func (p part) wakesWith(v tag.Value) bool {
	reading := v.Float()
	few := !v.Kind().IsFloat() && reading < 10*math.Pow10(int(v.Exp()))
	return reading >= 0.9*p.Was && reading <= 2*p.Was && !few
}

// standsBesideSleeper reports whether one part shows 0 while the others go on with their old
// counts, which are more than they could have counted from 0 by now.
func (f *follower) standsBesideSleeper(now int64) bool {
	var stands, sleeps bool
	for _, p := range f.Parts {
		awake := p.Was > 0 && !p.Asleep
		if awake && p.Fell {
			return false
		}
		stands, sleeps = stands || awake, sleeps || p.Asleep
	}
	return stands && sleeps && f.Fall.First.Float() > 2*f.atItsPace(now)
}

// settleParts follows a new baseline, which is afresh unless the counter has only risen to it.
func (f *follower) settleParts(afresh bool) {
	for name, p := range f.Parts {
		p.Fell, p.Dropped = p.Asleep, p.Asleep && (p.Dropped || afresh)
		f.Parts[name] = p
	}
}
