package compute

import (
	"math"
	"slices"

	"pollard/internal/tag"
)

// sources are the tags behind a step that is followed as a counter.
type sources struct {
	fastest []int32 // its fastest inputs, and those that they are computed from
	slower  []slowerSource
	found   bool
}

// slowerSource is a polled tag that is read less often than the step runs, and that nothing else guards.
type slowerSource struct {
	slot       int32
	base, seen tag.Value // at the step's baseline, and at its latest reading
}

// jumped reports whether it has halved or doubled, which no jitter does. After a start
// or a reload its base is not known, and a 0 is taken for a jump.
func (s slowerSource) jumped() bool {
	if !s.seen.IsNumber() || !s.base.IsNumber() {
		return s.seen.IsNumber() && s.seen.Float() == 0
	}
	from, to := math.Abs(s.base.Float()), math.Abs(s.seen.Float())
	return min(from, to) < max(from, to)/2
}

// accountsFor reports whether it has changed by at least half of a sum's drop.
func (s slowerSource) accountsFor(drop float64) bool {
	return s.base.IsNumber() && math.Abs(s.base.Float()-s.seen.Float()) >= drop/2
}

// find looks for the sources once. Most steps never need them.
func (s *sources) find(p *Plan, of *step) {
	if s.found {
		return
	}
	s.found = true
	seen := map[int32]bool{}
	var visit func(inputs []int32)
	visit = func(inputs []int32) {
		for _, input := range inputs {
			from := &p.slots[input]
			fastest := from.Interval == of.input.Interval
			if seen[input] || !fastest && (from.Checked || from.Every != 0) {
				continue
			}
			seen[input] = true
			if fastest {
				s.fastest = append(s.fastest, input)
			} else if from.def == nil {
				s.slower = append(s.slower, slowerSource{slot: input})
			}
			visit(from.inputs)
		}
	}
	visit(of.inputs)
}

// watchSlower notes what the slower sources read.
func (s *sources) watchSlower(e *Engine, of *step) {
	if of.input.mixed {
		s.find(e.Plan, of)
	}
	for i := range s.slower {
		s.slower[i].seen = e.signals[s.slower[i].slot].Value
	}
}

// settle makes what they were last seen to read part of the baseline.
func (s *sources) settle() {
	for i := range s.slower {
		s.slower[i].base = s.slower[i].seen
	}
}

// jumpedAndReadAfter reports whether a slower source that jumped has been read after an instant.
func (s *sources) jumpedAndReadAfter(e *Engine, at tag.Instant) bool {
	return slices.ContainsFunc(s.slower, func(source slowerSource) bool { return source.jumped() && e.signals[source.slot].At > at })
}
