package survey

import (
	"context"
	"fmt"
	"time"

	"pollard/device"
	"pollard/internal/api"
)

const (
	// largestBlock is below the limit of most small meters, and keeps a polled
	// line for 150 ms at 9600 baud.
	largestBlock = 60
	// silentStride is how far a search first moves on from an address that brings
	// no reply at all.
	silentStride = 10
	// A device that ignores some requests is given its timeout over hurryDivisor,
	// or slowestFactor times as long as its slowest reply took if that is more.
	hurryDivisor  = 10
	slowestFactor = 4
)

// copier reads whatever a device has in some spans.
type copier struct {
	link     *Link
	progress func(string)
	images   map[device.Table]image
	thorough bool // ask for every address, also where the device keeps silent

	answered bool          // the device has, if only with a refusal
	skipped  bool          // some addresses were not asked for
	failure  error         // of the last request
	slowest  time.Duration // of the replies before the first silence
	hurried  bool
	lags     bool // a reply has come late, so hurrying would lose more
}

// copy reads blocks that grow while the device serves them and shrink when it
// does not. Where a pair is refused it tries one register, since devices refuse
// half of a wide value as well as a missing address.
func (c *copier) copy(ctx context.Context, span device.Span) error {
	stride := silentStride
	for at, size := span.Start, 2; at < span.End(); {
		if _, known := c.images[span.Table][at]; known && c.thorough {
			at++
			continue
		}
		block := device.Span{Table: span.Table, Start: at, Count: min(size, span.End()-at)}
		c.progress(fmt.Sprintf("reading %s:%d of %s", span.Table, at, span))
		err := c.read(ctx, block)
		switch {
		case err == nil:
			at, size, stride = block.End(), min(2*size, largestBlock), silentStride
		case causeOf(err) != api.Refused && !isUnanswered(err):
			return err
		case exceptionOf(err) == device.IllegalFunction:
			return nil
		case block.Count > 2:
			size = max(2, block.Count/4*2)
		case block.Count == 2:
			size = 1
		case !c.answered:
			return nil
		case isUnanswered(err) && !c.thorough:
			at, size, stride, c.skipped = (at+stride)/silentStride*silentStride, 2, 2*stride, true
		case c.read4(ctx, span, at):
			at, size = at+widest, 2
		default:
			at, size = at+1, 2
		}
	}
	return nil
}

// read4 tries a 64-bit value, of which some devices serve no part. It does so
// only next to other values, or it would slow the search of every empty stretch.
func (c *copier) read4(ctx context.Context, within device.Span, at int) bool {
	block := device.Span{Table: within.Table, Start: at, Count: widest}
	_, adjoins := c.images[within.Table][at-1]
	return (adjoins || at == within.Start) && within.Contains(block) && c.read(ctx, block) == nil
}

func (c *copier) read(ctx context.Context, block device.Span) error {
	request, retries := c.link.request(api.Read, block), c.link.Target.Retries
	if full := request.Unit.Timeout; c.hurried && !c.lags {
		request.Unit.Timeout = min(full, max(full/hurryDivisor, slowestFactor*c.slowest))
	}
	if causeOf(c.failure) == api.Silence { // this is a hole, not a lost frame
		retries = 0
	}
	began := time.Now()
	reply, err := c.link.read(ctx, request, retries)
	c.failure, c.lags = c.link.explain(err, block), c.lags || reply.Late
	switch cause := causeOf(err); {
	case err == nil || cause == api.Refused:
		if c.answered = true; !c.hurried {
			c.slowest = max(c.slowest, time.Since(began))
		}
	case cause == api.Silence && c.answered:
		// Without transaction ids, a poll could take a reply that was not waited for.
		c.hurried = !c.link.Shared() || c.link.Target.Line.Framing == device.TCP
	}
	if err != nil {
		return err
	}
	for i, word := range block.Words(reply.Data) {
		c.images[block.Table][block.Start+i] = word
	}
	return nil
}
