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

// split settles parts, which were just refused together with a: by tag first,
// then by time, until the samples at fault stand alone.
func (d *delivery) split(ctx context.Context, parts []part, a answer) error {
	half := len(parts) / 2
	switch {
	case d.refusals.hopeless(parts):
		return d.judge(ctx, parts, a)
	case half == 0:
		return d.splitRun(ctx, parts[0], a)
	}
	if err := d.settle(ctx, parts[:half], true); err != nil {
		return err
	}
	return d.settle(ctx, parts[half:], true)
}

// splitRun settles a run of one tag that was just refused with a. It judges the
// samples at fault from the oldest on.
func (d *delivery) splitRun(ctx context.Context, run part, a answer) (err error) {
	for {
		if d.refusals.streak(run) == 0 {
			if run, a, err = d.seek(ctx, run, a); err != nil {
				return err
			}
		}
		next := part{run.lane, 1}
		if d.refusals.hopeless([]part{run}) {
			next = run
		}
		if err := d.judge(ctx, []part{next}, a); err != nil || next == run {
			return err
		}
		if run.n--; d.refusals.streak(run) > 1 {
			continue // two in a row: the rest is hardly worth offering whole
		}
		if a, err = d.offer(ctx, []part{run}, true); err != nil || a.verdict == accepted {
			return err
		}
	}
}

// seek delivers a refused run, by halves, up to the first sample that may be at
// fault. It returns the rest of the run, and the latest refusal.
func (d *delivery) seek(ctx context.Context, run part, a answer) (part, answer, error) {
	for doubtful := run.n; doubtful > 1; {
		half := doubtful / 2
		switch outcome, err := d.offer(ctx, []part{{run.lane, half}}, true); {
		case err != nil:
			return run, a, err
		case outcome.verdict == accepted:
			run.n, doubtful = run.n-half, doubtful-half
		default:
			a, doubtful = outcome, half
		}
	}
	return run, a, nil
}

// judge quarantines parts, which were refused with a, if they are refused again
// right after the server has accepted something else. A tag with no refusal
// just behind it must be refused twice more, which a server that fails every
// other request will not do.
func (d *delivery) judge(ctx context.Context, parts []part, a answer) error {
	needed := 1
	if d.refusals.streak(parts[0]) == 0 {
		needed = 2
	}
	for count, setbacks := 0, 0; count < needed; {
		if count == 0 {
			if err := d.vouch(ctx, parts, a); err != nil {
				return err
			}
			setbacks = d.setbacks
		}
		var err error
		if a, err = d.offer(ctx, parts, true); err != nil || a.verdict == accepted {
			return err
		}
		if count++; d.setbacks != setbacks { // what it accepted before an outage proves nothing
			count = 0
		}
	}
	for _, p := range parts {
		d.quarantine(historian.Refusal{Stream: d.batch.stream, Uncertain: d.batch.uncertain, Series: p.series(), Reason: a.String()})
	}
	d.refusals.quarantined(parts)
	d.advance(parts)
	d.recovered()
	return nil
}

// vouch gets the server to accept something other than parts. If it will not,
// the uplink goes down.
func (d *delivery) vouch(ctx context.Context, parts []part, a answer) error {
	for _, control := range d.controls(parts, a) {
		outcome, err := d.send(ctx, &control, true)
		if err != nil {
			return err
		}
		if outcome.verdict == accepted {
			d.refusals.accepted(&control)
			return nil
		}
	}
	d.refusals.deadEnds++
	d.size.economize()
	if a.verdict == refused {
		a.cause += " to every batch"
		a.next = "check that format and url fit this server, and read the server's log; the data is kept meanwhile"
	}
	d.writeFailed(a)
	return errRefusesAll
}

// controls returns the batches that may show that the server works, the most
// harmless first. A sample in one is not settled by it, and so arrives twice.
func (d *delivery) controls(parts []part, a answer) []batch {
	var controls []batch
	add := func(series ...tag.Series) {
		controls = append(controls, batch{stream: d.batch.stream, uncertain: d.batch.uncertain, series: series})
	}
	// A server whose database is broken may well take an empty batch.
	if a.verdict != faulted && (d.delivered > 0 || d.refusals.trustsEmpty(parts)) {
		add()
	}
	witness := d.refusals.witness
	if witness.series != nil {
		controls = append(controls, witness)
	}
	if head, ok := d.otherHead(parts[0]); ok {
		add(head)
	} else if lane := parts[0].lane; len(lane.Samples) > 1 {
		// Only this tag is left. Each dead end looks one sample further, so
		// that none is passed over that the server has not refused.
		i := min(1+d.refusals.deadEnds, len(lane.Samples)-1)
		add(tag.Series{Tag: lane.Tag, Samples: lane.Samples[i : i+1]})
	}
	return controls
}
