package historian

import (
	"context"
	"sort"

	"pollard/internal/tag"
)

// maxNudge bounds, in milliseconds, how far samples that share a time are moved apart.
const maxNudge = 16

// avoidRepeats keeps (tag, time) unique where the clock has stepped back over
// history that was sent: a sample that falls on the very millisecond of an older
// one of its tag goes out a millisecond later. That follows from what is stored, so
// it comes out the same each time. The chunk is of the view's epoch i.
func (v *view) avoidRepeats(ctx context.Context, chunk *Chunk, i int) error {
	q := Query{From: forever, To: beginning}
	for _, s := range chunk.Series {
		q.From, q.To = min(q.From, s.Samples[0].T-maxNudge), max(q.To, s.Samples[len(s.Samples)-1].T+maxNudge)
	}
	s := &scan{Query: q, ctx: ctx, view: v, tags: map[string]*scanned{}}
	s.skip = func(earlier int) bool { return earlier >= i || !v.epochs[earlier].overlaps(v.epochs[i]) }

	samples := make(map[string][]tag.Sample, len(chunk.Series))
	for _, series := range chunk.Series {
		samples[series.Tag.Name], s.tags[series.Tag.Name] = series.Samples, &scanned{}
	}
	type moment struct {
		tag string
		t   int64
	}
	taken := map[moment]bool{}
	claim := func(tag string, t int64) int64 {
		for taken[moment{tag, t}] {
			t++
		}
		return t
	}
	s.each = func(old tag.Series) error {
		fresh := samples[old.Tag.Name]
		for _, sample := range old.Samples {
			near := sort.Search(len(fresh), func(i int) bool { return fresh[i].T >= sample.T-maxNudge })
			if near < len(fresh) && fresh[near].T <= sample.T+maxNudge {
				taken[moment{old.Tag.Name, claim(old.Tag.Name, sample.T)}] = true
			}
		}
		return nil
	}
	if err := s.run(); err != nil || len(taken) == 0 {
		return v.failed(err)
	}
	for name, fresh := range samples {
		least := int64(beginning)
		for i := range fresh {
			fresh[i].T = claim(name, max(fresh[i].T, least))
			least = fresh[i].T + 1
		}
	}
	return nil
}

// overlaps reports whether e was sent, and may share times with a later epoch.
func (e epoch) overlaps(later epoch) bool {
	return e.Frozen && (e.Run != later.Run || e.Offset > later.Offset) &&
		e.Last+e.Offset >= later.First+later.Offset && e.First-e.Lag+e.Offset <= later.Last+later.Offset
}

// overlapped reports whether avoidRepeats may have anything to do in an epoch.
func (es epochs) overlapped(i int) bool {
	for _, e := range es[:i] {
		if e.overlaps(es[i]) {
			return true
		}
	}
	return false
}
