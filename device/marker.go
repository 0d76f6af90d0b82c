package device

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"pollard/internal/protocol"
)

// mark sends a marker for a read: a request for its first address in the sister
// table. The answer, even a refusal, has another function code than any reply to
// the read, and shows that the unit has got past all earlier requests.
func (c *Conn) mark(ctx context.Context, q *request) (answered bool) {
	sister := [...]Table{Coil: Discrete, Discrete: Coil, Holding: Input, Input: Holding}[q.pdu[0]]
	_, err := c.attempt(ctx, c.encode(q.unit, byte(sister), q.pdu[1], q.pdu[2], 0, 1))
	return err == nil
}

// pass frees a read whose last retry was answered, if a marker shows that the
// retry's own reply is not still to come, and to look fresh.
func (c *Conn) pass(ctx context.Context, q *request) error {
	p := c.pending.find(q)
	if p == nil || p.repeat != repeatAfterMarker || !q.pdu.IsRead() {
		return nil
	}
	if p.repeat = repeatBarred; c.mark(ctx, q) {
		p.repeat, c.suspect[q.unit.ID] = repeatFreely, false
	}
	return c.prepare(ctx, q.unit)
}

// confirmation is a reply that counts only once a marker has followed it.
type confirmation struct {
	request  *request
	frame    []byte
	disputed bool // a second, different reply came
}

func (first *confirmation) compare(r protocol.Frame) {
	first.disputed = first.disputed || first.request.fits(r) && !bytes.Equal(r.Bytes, first.frame)
}

// confirm guards against what is later than LateTimeouts allows, such as a unit that
// gives each reply only when it gets the next request. Its first value after a
// timeout counts only if no other reply to the same read comes ahead of a marker's.
func (c *Conn) confirm(ctx context.Context, q *request, r protocol.Frame) (protocol.Frame, error) {
	if !c.suspect[q.unit.ID] || q.numbered || !q.pdu.IsRead() || c.pending.find(q) != nil {
		return r, nil
	}
	first := &confirmation{request: q, frame: bytes.Clone(r.Bytes)}
	c.confirming = first
	defer func() { c.confirming = nil }()
	if c.prepare(ctx, q.unit) == nil {
		c.mark(ctx, q)
		c.suspect[q.unit.ID] = first.disputed
	}
	if first.disputed {
		c.pending.add(q, repeatAsRetry, time.Now(), q.patience(c.line))
		return protocol.Frame{}, fmt.Errorf("%w: two came for one request, so the unit is behind; raise timeout", ErrGarbled)
	}
	return c.framer.cut(first.frame), nil
}
