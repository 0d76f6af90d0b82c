package uplink

import (
	"context"
	"errors"

	"pollard/historian"
	"pollard/internal/tag"
)

// errRefusesAll means that the server accepted nothing that it was offered. The
// uplink is then down, and no sample is to blame.
var errRefusesAll = errors.New("the server refuses everything")

// growth is the factor between the batches in which a long run is searched.
// Starting from the whole run each time would be quadratic in its bad samples.
const growth = 8

// split settles parts, which were just refused together with a: by tag first,
// then by time, until the samples at fault stand alone.
func (d *delivery) split(ctx context.Context, parts []part, a answer) error {
	switch {
	case len(parts) == 1:
		return d.splitRun(ctx, parts[0], a)
	case d.refusals.confirmsTogether(parts):
		return d.confirm(ctx, parts, a, false)
	}
	half := len(parts) / 2
	if err := d.sendOrSplit(ctx, parts[:half], true); err != nil {
		return err
	}
	return d.sendOrSplit(ctx, parts[half:], true)
}

// splitRun settles a run of one tag that was just refused with a, from the
// oldest sample on.
func (d *delivery) splitRun(ctx context.Context, run part, a answer) (err error) {
	beyond := len(run.of.Samples) - run.n
	rest := func() part { return part{run.of, len(run.of.Samples) - beyond} }
	if run.n > growth && d.refusals.streak(run) == 0 {
		run, a, err = d.sendGrowing(ctx, run)
	}
	for run.n > 0 && err == nil {
		if d.refusals.streak(run) == 0 {
			a, err = d.bisect(ctx, run, a)
		}
		if err == nil {
			err = d.confirmStreak(ctx, rest(), a)
		}
		if err == nil {
			run, a, err = d.sendGrowing(ctx, rest())
		}
	}
	return err
}

// sendGrowing delivers a run in growing batches. It returns the first that is refused
// with its refusal, or else an empty part.
func (d *delivery) sendGrowing(ctx context.Context, run part) (part, answer, error) {
	size := 1
	if run.n <= growth {
		size = run.n
	}
	for ; run.n > 0; size *= growth {
		piece := part{run.of, min(run.n, size)}
		if a, err := d.offer(ctx, []part{piece}, true); err != nil || a.verdict != accepted {
			return piece, a, err
		}
		run.n -= piece.n
	}
	return run, answer{}, nil
}

// bisect delivers a refused run, by halves, up to the first sample that may be at
// fault. It returns the latest refusal.
func (d *delivery) bisect(ctx context.Context, run part, a answer) (answer, error) {
	for run.n > 1 {
		half := part{run.of, run.n / 2}
		switch outcome, err := d.offer(ctx, []part{half}, true); {
		case err != nil:
			return a, err
		case outcome.verdict == accepted:
			run.n -= half.n
		default:
			a, run = outcome, half
		}
	}
	return a, nil
}

// confirmStreak confirms the front of a refused run, and goes on for as long as the
// tag has had two refusals in a row.
func (d *delivery) confirmStreak(ctx context.Context, run part, a answer) error {
	for proven := false; run.n > 0; {
		piece := part{run.of, min(run.n, d.refusals.stride(run))}
		if err := d.confirm(ctx, []part{piece}, a, proven); err != nil || d.refusals.streak(run) < 2 {
			return err
		}
		run.n -= piece.n
		proven = d.delivered > 0 && d.refusals.alwaysRefused(run)
	}
	return nil
}

// confirm quarantines parts, which were refused with a, if they are refused again
// after the server has accepted something else. With proven, it just has. A tag
// with no refusal just behind it must be refused twice more, which a server that
// fails every other request will not do.
func (d *delivery) confirm(ctx context.Context, parts []part, a answer, proven bool) (err error) {
	needed := 1
	if d.refusals.streak(parts[0]) == 0 {
		needed = 2
	}
	for count := 0; count < needed; {
		if !proven {
			if err := d.proveServer(ctx, parts, a); err != nil {
				return err
			}
		}
		failures := d.failures
		if a, err = d.offer(ctx, parts, true); err != nil || a.verdict == accepted {
			return err
		}
		count++
		if proven = d.failures == failures; !proven { // what it accepted before an outage proves nothing
			count = 0
		}
	}
	for _, p := range parts {
		d.quarantine(historian.Refusal{Stream: d.batch.stream, Uncertain: d.batch.uncertain, Series: p.series(), Reason: a.String()})
	}
	d.refusals.quarantined(parts)
	d.markSettled(parts)
	d.recovered()
	return nil
}

// proveServer gets the server to accept something other than parts. If it will not,
// the uplink goes down.
func (d *delivery) proveServer(ctx context.Context, parts []part, a answer) error {
	for _, proof := range d.proofs(parts, a) {
		outcome, err := d.send(ctx, &proof, true)
		if err != nil {
			return err
		}
		if outcome.verdict == accepted {
			d.refusals.accepted(&proof)
			return nil
		}
	}
	d.refusals.refusedAll = min(d.refusals.refusedAll+1, maxBatch)
	d.size.keepSmall()
	if a.verdict == refused {
		a.cause += " to every batch"
		a.next = "check that format and url fit this server, and read the server's log; the data is kept meanwhile"
	}
	d.writeFailed(a)
	return errRefusesAll
}

// proofs returns the batches that may show that the server works, the most
// harmless first. A sample in one is not settled by it, and so arrives twice.
func (d *delivery) proofs(parts []part, a answer) []batch {
	var proofs []batch
	add := func(series ...tag.Series) {
		proofs = append(proofs, batch{stream: d.batch.stream, uncertain: d.batch.uncertain, series: series})
	}
	// A server whose database is broken may well take an empty batch.
	if a.verdict != faulted && (d.delivered > 0 || d.refusals.emptyIsProof(parts)) {
		add()
	}
	last := d.refusals.lastAccepted
	if last.series != nil {
		proofs = append(proofs, last)
	}
	if head, ok := d.otherTagsNext(parts[0]); ok {
		add(head)
	} else if series := parts[0].of; len(series.Samples) > 1 {
		// Only this tag is left. Each errRefusesAll looks one sample further,
		// so that none is passed over that the server has not refused.
		i := d.refusals.refusedAll
		if parts[0].n == 1 {
			i++
		}
		i = min(i, len(series.Samples)-1)
		add(tag.Series{Tag: series.Tag, Samples: series.Samples[i : i+1]})
	}
	return proofs
}
