package uplink

import (
	"context"
	"errors"
	"time"

	"pollard/internal/clock"
	"pollard/internal/wait"
)

// maxFaults is how often one batch may break the server before it is taken to
// be the cause.
const maxFaults = 3

// errShrunk means that a batch was given up, and its samples must go in smaller ones.
var errShrunk = errors.New("the batch must shrink")

// sender gets one batch at a time to the server, whatever the link does.
type sender struct {
	health
	clock *clock.Clock
	size  batchSize

	notBefore time.Time // of the next batch, for MaxRate or a Retry-After
	paidFor   int64     // bytes that notBefore allows for
}

// send offers b, unchanged and through any outage, until it is accepted,
// refused or faulted. A suspect batch is taken to be the cause of the first
// fault. The error is errShrunk, or that of ctx.
func (s *sender) send(ctx context.Context, b *batch, suspect bool) (answer, error) {
	offer, n := s.server.prepare(b), countSamples(b.series)
	tries, faults := 0, 0
	for {
		a, err := s.try(ctx, offer, n)
		if err != nil {
			return a, err
		}
		tries++
		switch a.verdict {
		case accepted:
			if n > 0 || len(b.lost) > 0 {
				s.recovered()
			}
			return a, nil
		case refused:
			return a, nil
		case faulted:
			if faults++; suspect || faults == maxFaults {
				return a, nil
			}
		}
		shrunk := s.size.failed(n, a.verdict, tries)
		switch {
		case a.verdict == tooLarge && !shrunk: // it cannot get smaller
			a.verdict = refused
			return a, nil
		case a.verdict == tooLarge:
		case a.verdict == timedOut && n > tinyBatch:
			s.failures++ // but no outage, unless the smaller batches fail too
		default:
			s.writeFailed(a)
		}
		if shrunk {
			return a, errShrunk
		}
	}
}

// try offers a batch of n samples once, as soon as that is allowed.
func (s *sender) try(ctx context.Context, offer func(context.Context) answer, n int) (answer, error) {
	if err := s.await(ctx); err != nil {
		return answer{}, err
	}
	if err := wait.Sleep(ctx, time.Until(s.notBefore)); err != nil {
		return answer{}, err
	}
	began := time.Now()
	a := offer(ctx)
	took := time.Since(began)
	if err := ctx.Err(); err != nil && a.verdict != accepted {
		return a, err
	}
	if sent := s.figures.traffic.sent.Load(); s.options.MaxRate > 0 {
		s.notBefore = began.Add(time.Duration(float64(sent-s.paidFor) / float64(s.options.MaxRate) * float64(time.Second)))
		s.paidFor = sent
	}
	if a.verdict == faulted && a.wait > 0 { // a split follows with no outage to wait it out
		s.notBefore = time.Now().Add(max(a.wait, time.Until(s.notBefore)))
	}
	if a.verdict == accepted {
		s.size.accepted(n, took, s.options.Timeout)
	}
	s.figures.update(func(status *Status) {
		status.Requests++
		status.BatchSize = int64(s.size.limit)
		if a.verdict == accepted {
			status.LatencyMS = float64(took.Microseconds()) / 1e3
		} else {
			status.Errors++
		}
	})
	return a, nil
}
