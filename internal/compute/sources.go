package compute

import (
	"math"
	"slices"

	"pollard/internal/tag"
)

// sources are the tags behind a step that is followed as a counter.
type sources struct {
	fastest []int32  // its fastest inputs, and those that they are computed from
	slower  []source // the polled ones that are read less often than the step runs
	parts   []source // all the polled ones, unless a total or a counter stands between
	found   bool
}

// source is a polled tag that nothing else guards.
type source struct {
	slot       int32
	base, seen tag.Value // at the step's baseline, and at its latest reading
}

// jumped reports whether it has halved or doubled, which no jitter does. After a start
// or a reload its base is not known, and a 0 is taken for a jump.
func (s source) jumped() bool {
	if !s.seen.IsNumber() || !s.base.IsNumber() {
		return s.seen.IsNumber() && s.seen.Float() == 0
	}
	from, to := math.Abs(s.base.Float()), math.Abs(s.seen.Float())
	return min(from, to) < max(from, to)/2
}

// accountsFor reports whether it has changed by at least half of a sum's drop.
func (s source) accountsFor(drop float64) bool {
	return s.base.IsNumber() && math.Abs(s.base.Float()-s.seen.Float()) >= drop/2
}

// find looks for the sources once. Most steps never need them.
func (s *sources) find(p *Plan, of *step) {
	if s.found {
		return
	}
	s.found = true
	seen := map[int32]bool{}
	var visit func(inputs []int32, guarded bool)
	visit = func(inputs []int32, guarded bool) {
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
				s.slower = append(s.slower, source{slot: input})
			}
			if from.def == nil && !from.Checked && !guarded {
				s.parts = append(s.parts, source{slot: input})
			}
			visit(from.inputs, guarded || from.Checked)
		}
	}
	visit(of.inputs, false)
}

// watch notes what the polled sources read.
func (s *sources) watch(e *Engine) {
	for _, list := range [][]source{s.slower, s.parts} {
		for i := range list {
			list[i].seen = e.signals[list[i].slot].Value
		}
	}
}

// settle makes what the slower ones were last seen to read part of the baseline.
func (s *sources) settle() {
	for i := range s.slower {
		s.slower[i].base = s.slower[i].seen
	}
}

// jumpedAndReadAfter reports whether a slower source that jumped has been read after an instant.
func (s *sources) jumpedAndReadAfter(e *Engine, at tag.Instant) bool {
	return slices.ContainsFunc(s.slower, func(slower source) bool { return slower.jumped() && e.signals[slower.slot].At > at })
}
