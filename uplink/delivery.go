package uplink

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"pollard/historian"
	"pollard/internal/tag"
)

// delivery settles one chunk: each sample is either accepted or quarantined.
//
// A batch only ever takes samples from the front of a series, and the front moves
// only when they are settled. So each tag's samples arrive in order, however
// batches are split and whenever the link fails.
type delivery struct {
	*sender
	refusals   *refusalHistory
	quarantine func(historian.Refusal)

	batch        batch            // the latest; its stream is the chunk's
	unsettled    []tag.Series     // what is left of each series of the chunk
	newest       int64            // the latest time that they held
	lost         []historian.Loss // not yet accepted
	withholdLost bool             // a batch that held them was refused
	settled      int              // samples
	delivered    int
	parts        []part
}

// part is the first n samples that are left of a series.
type part struct {
	of *tag.Series
	n  int
}

func (p part) series() tag.Series { return tag.Series{Tag: p.of.Tag, Samples: p.of.Samples[:p.n]} }

// load makes c the chunk to settle. Its series are used up as they are settled.
func (d *delivery) load(c *historian.Chunk) {
	d.batch.stream, d.batch.uncertain = c.Stream, c.Uncertain
	d.unsettled, d.newest = c.Series, math.MinInt64
	for _, s := range c.Series {
		d.newest = max(d.newest, s.Samples[len(s.Samples)-1].T)
	}
	d.lost, d.withholdLost, d.settled, d.delivered = nil, false, 0, 0
	if d.server.carriesLosses() {
		d.lost = c.Lost
	}
}

// run settles what is left of the chunk. Losses that the server refuses stay in
// d.lost. The error is errRefusesAll, after which run may be called again, or
// that of ctx.
func (d *delivery) run(ctx context.Context) error {
	clean := d.refusals.moveToEnd(d.unsettled)
	if err := d.drain(ctx, d.unsettled[:clean], false); err != nil {
		return err
	}
	if err := d.drain(ctx, d.unsettled[clean:], true); err != nil {
		return err
	}
	if len(d.lost) == 0 {
		return nil
	}
	d.withholdLost = false
	_, err := d.offer(ctx, nil, false)
	return err
}

// drain settles series in batches of the size that the link takes.
func (d *delivery) drain(ctx context.Context, series []tag.Series, suspect bool) error {
	for left := countSamples(series); left > 0; {
		for len(series[0].Samples) == 0 {
			series = series[1:]
		}
		room := d.size.share(left)
		d.parts = slices.Grow(d.parts[:0], min(room, len(series)))
		for i := 0; room > 0; i++ {
			if n := min(len(series[i].Samples), room); n > 0 {
				d.parts = append(d.parts, part{&series[i], n})
				room -= n
			}
		}
		before := d.settled
		if err := d.sendOrSplit(ctx, d.parts, suspect); err != nil && !errors.Is(err, errShrunk) {
			return err
		}
		left -= d.settled - before
	}
	return nil
}

// sendOrSplit sends parts as one batch, and splits it if it is refused.
func (d *delivery) sendOrSplit(ctx context.Context, parts []part, suspect bool) error {
	a, err := d.offer(ctx, parts, suspect)
	if err != nil || a.verdict == accepted {
		return err
	}
	settled, delivered := d.settled, d.delivered
	err = d.split(ctx, parts, a)
	if n := d.settled - settled; err == nil && n > smallBatch && n == d.delivered-delivered {
		d.size.shrink(n / 2) // no sample was at fault, so this is how the server says 413
	}
	return err
}

// offer sends parts as one batch, and moves on past them if it is accepted.
func (d *delivery) offer(ctx context.Context, parts []part, suspect bool) (answer, error) {
	b := &d.batch
	b.series, b.lost = slices.Grow(b.series[:0], len(parts)), nil
	for _, p := range parts {
		b.series = append(b.series, p.series())
	}
	if !d.withholdLost {
		b.lost = d.lost
	}
	a, err := d.send(ctx, b, suspect)
	switch {
	case err != nil:
	case a.verdict != accepted:
		d.withholdLost = true
	case len(b.lost) > 0:
		d.lost = nil
	}
	if err == nil && a.verdict == accepted && len(parts) > 0 {
		d.refusals.accepted(b)
		n := d.markSettled(parts)
		d.delivered += n
		d.figures.update(func(s *Status) {
			s.Delivered += int64(n)
			s.LastDelivery = d.clock.WallNow()
		})
	}
	return a, err
}

// markSettled drops parts from their series and returns how many samples they held.
func (d *delivery) markSettled(parts []part) int {
	n := 0
	for _, p := range parts {
		p.of.Samples = p.of.Samples[p.n:]
		n += p.n
	}
	d.settled += n
	return n
}

// otherTagsNext returns the next sample of some tag other than p's.
func (d *delivery) otherTagsNext(p part) (tag.Series, bool) {
	start := rand.N(len(d.unsettled))
	for i := range d.unsettled {
		if other := &d.unsettled[(start+i)%len(d.unsettled)]; len(other.Samples) > 0 && other != p.of {
			return part{other, 1}.series(), true
		}
	}
	return tag.Series{}, false
}
