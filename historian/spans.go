package historian

import (
	"cmp"
	"math"
	"slices"

	"pollard/historian/internal/store"
)

const (
	// The two ends of the log, and of time.
	beginning = math.MinInt64
	forever   = math.MaxInt64

	// never is the time, or the sequence number, of what has not happened.
	never = math.MinInt64
)

// spans is a set of numbers, as sorted spans that do not touch. The methods leave
// their receiver as it is.
type spans []store.Span

func (ss spans) has(n int64) bool {
	return slices.ContainsFunc(ss, func(s store.Span) bool { return s.Has(n) })
}

// within returns the part of the set that lies in limits.
func (ss spans) within(limits store.Span) spans {
	var part spans
	for _, s := range ss {
		if s = (store.Span{From: max(s.From, limits.From), To: min(s.To, limits.To)}); s.From < s.To {
			part = append(part, s)
		}
	}
	return part
}

func (ss spans) without(gone store.Span) spans {
	if gone.From >= gone.To {
		return ss
	}
	return append(ss.within(store.Span{From: beginning, To: gone.From}), ss.within(store.Span{From: gone.To, To: forever})...)
}

func (ss spans) with(added store.Span) spans { return merge(append(slices.Clone(ss), added)) }

func (ss spans) shifted(by int64) spans {
	moved := slices.Clone(ss)
	for i, s := range moved {
		moved[i] = store.Span{From: shift(s.From, by), To: shift(s.To, by)}
	}
	return moved
}

// shift adds to a number, unless that is one of the ends.
func shift(n, by int64) int64 {
	if n == beginning || n == forever {
		return n
	}
	return n + by
}

// merge makes a set of any spans, which it reorders.
func merge(all []store.Span) (set spans) {
	slices.SortFunc(all, func(a, b store.Span) int { return cmp.Compare(a.From, b.From) })
	for _, s := range all {
		if n := len(set); n > 0 && s.From <= set[n-1].To {
			set[n-1].To = max(set[n-1].To, s.To)
		} else if s.From <= s.To {
			set = append(set, s)
		}
	}
	return set
}
