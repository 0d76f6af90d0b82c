package survey

import (
	"context"
	"fmt"

	"pollard/device"
	"pollard/internal/api"
)

const (
	// largestBlock is below the limit of most small meters, and keeps a polled
	// line for 150 ms at 9600 baud.
	largestBlock = 60
	// silentStride is how far a search moves on from an address that brings no
	// reply at all. Asking for each would take seconds an address.
	silentStride = 10
)

// image is the registers of a table that could be read.
type image map[int]uint16

// data returns count registers as a reply holds them, or nil if one is missing.
func (m image) data(start, count int) []byte {
	data := make([]byte, 0, 2*count)
	for address := start; address < start+count; address++ {
		word, ok := m[address]
		if !ok {
			return nil
		}
		data = append(data, byte(word>>8), byte(word))
	}
	return data
}

// copier reads whatever a device has in some spans.
type copier struct {
	link     *Link
	progress func(string)
	images   map[device.Table]image
	answered bool  // the device has, if only with a refusal
	failure  error // the last
}

// copy reads blocks that grow while the device serves them and shrink when it
// does not. Where a pair is refused it tries one register, since devices refuse
// half of a wide value as well as a missing address.
func (c *copier) copy(ctx context.Context, span device.Span) error {
	stride := silentStride
	for at, size := span.Start, 2; at < span.End(); {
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
		case isUnanswered(err):
			at, size, stride = (at+stride)/silentStride*silentStride, 2, 2*stride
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
	data, err := c.link.read(ctx, c.link.request(api.Read, block))
	c.answered = c.answered || err == nil || causeOf(err) == api.Refused
	if err != nil {
		c.failure = c.link.explain(err, block)
		return err
	}
	for i, word := range block.Words(data) {
		c.images[block.Table][block.Start+i] = word
	}
	return nil
}
