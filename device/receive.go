package device

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"pollard/internal/protocol"
	"pollard/internal/text"
)

// echoMemory is for how many replies an echo is remembered. Noise can hide one, and a
// line that was then taken to have none would let the next confirm a single write.
const echoMemory = 20

// reception is what has come of listening, with or without a request to answer.
type reception struct {
	request  *request // nil between requests
	deadline time.Time
	final    bool // nothing more will come

	reply     protocol.Frame // once it is found
	fault     error          // what came instead
	quirk     *QuirkError    // set if that was the reply, with a quirk that is not tolerated
	echoed    bool
	stray     bool // something came that may be a late reply
	disputed  bool // an exception came that may be this request's or an earlier one's
	corrupted bool // the request's own reply came, beyond repair
	noisy     bool // bytes came that are part of no frame
}

func (heard *reception) found() bool { return heard.reply.State == protocol.Whole }

// receive reads until the reply is found or its time is up.
func (c *Conn) receive(ctx context.Context, heard *reception) error {
	for !heard.found() && !heard.final {
		more, err := c.fill(ctx, heard, heard.deadline)
		if err != nil {
			c.dropNoise(heard, len(c.input))
			return err
		}
		heard.final = !more || time.Since(heard.deadline) > protocol.BurstGap
		c.takeFrames(heard)
	}
	c.learnEcho(heard)
	if heard.found() {
		return nil
	}
	c.dropNoise(heard, len(c.input))
	switch {
	case heard.quirk != nil:
		return heard.quirk
	case heard.fault != nil:
		return heard.fault
	case heard.echoed && !c.line.Echo:
		return ErrEcho
	case c.line.Host != "" && !c.line.UDP:
		return fmt.Errorf("%w in %s, though the connection is open", ErrTimeout, text.Duration(heard.request.unit.Timeout))
	}
	return fmt.Errorf("%w in %s", ErrTimeout, text.Duration(heard.request.unit.Timeout))
}

// takeFrames takes the whole frames out of the input, up to the awaited reply. Bytes
// that begin no frame stay until one follows them, as more may yet complete one.
func (c *Conn) takeFrames(heard *reception) {
	q := heard.request
	for at := 0; at < len(c.input) && !heard.found(); {
		rest := c.input[at:]
		if q != nil && c.mayEcho(heard) {
			if c.beginsWith(rest, q.frame) {
				c.dropNoise(heard, at)
				c.dropEcho(heard)
				at = 0
				continue
			}
			if at == 0 && !heard.final && bytes.HasPrefix(q.frame, rest) {
				return
			}
		}
		r := c.cut(heard, rest)
		awaited := r.State != protocol.None && q != nil && q.fits(r)
		switch {
		case r.State == protocol.Whole:
			c.dropNoise(heard, at)
			c.takeFrame(heard, c.cut(heard, c.input))
			at = 0
			continue
		case r.State == protocol.Partial && (awaited || c.pending.expects(r)):
			return // its data could hold anything, even what looks like a frame
		case r.State == protocol.Damaged && awaited:
			c.damaged(heard, r)
		}
		at++
	}
}

// mayEcho reports whether a copy of the request would be its echo. The reply to a
// single write is such a copy, so there it depends on what the line is known to do.
func (c *Conn) mayEcho(heard *reception) bool {
	return !heard.request.repliesWithCopy() || !heard.echoed && (c.line.Echo || c.echoFor > 0)
}

func (q *request) repliesWithCopy() bool { return q.pdu.MayWrite() && bytes.Equal(q.head, q.pdu) }

// learnEcho notes what an exchange shows of the adapter. A copy that came alone, and
// could have been the reply, shows nothing.
func (c *Conn) learnEcho(heard *reception) {
	q := heard.request
	c.link.echoTried = c.link.echoTried || q != nil && !q.repliesWithCopy()
	switch {
	case heard.echoed && (heard.found() || len(q.pdu) > q.replySize || !q.fitsPDU(q.pdu)):
		c.echoFor = echoMemory
	case heard.found():
		c.echoFor = max(c.echoFor-1, 0)
	}
}

// beginsWith ignores the case of ASCII's digits, as their checksum does.
func (c *Conn) beginsWith(input, frame []byte) bool {
	if c.framer.framing == ASCII {
		return len(input) >= len(frame) && bytes.EqualFold(input[:len(frame)], frame)
	}
	return bytes.HasPrefix(input, frame)
}

// takeFrame deals with the whole frame at the start of the input.
func (c *Conn) takeFrame(heard *reception, r protocol.Frame) {
	q := heard.request
	var note string
	if c.confirming != nil {
		c.confirming.compare(r)
	}
	switch {
	case q != nil && q.fits(r) && c.pending.dispute(q, r):
		note = "an exception that may be a late one, to an earlier request"
		heard.disputed, heard.fault = true, fmt.Errorf("%w: %s", ErrGarbled, note)
	case q != nil && q.accepts(r):
		copyFrame(&c.taken, r)
		heard.reply, heard.corrupted = c.taken, false
		c.drop(r.Size, "")
		return
	case c.pending.expects(r):
		note = "late reply to an earlier request"
		c.counts.Late++
	case q == nil, bytes.Equal(r.Bytes, c.taken.Bytes):
		note = "nothing had asked for it: a double, or a second master's"
	default:
		heard.fault = mismatch(q, r)
		note = heard.fault.Error()
	}
	heard.stray = true
	c.drop(r.Size, note)
}

// copyFrame makes a copy that outlasts the input, reusing the memory of the last.
func copyFrame(to *protocol.Frame, from protocol.Frame) {
	from.Bytes, from.PDU = append(to.Bytes[:0], from.Bytes...), append(to.PDU[:0], from.PDU...)
	*to = from
}

// mismatch says why a sound frame is not the reply to q.
func mismatch(q *request, r protocol.Frame) error {
	switch {
	case q.numbered && r.Transaction != q.transaction:
		return &QuirkError{"it has another transaction id", `raise timeout or, if that is always so, set tolerate = ["transaction-id"]`}
	case !q.fitsUnit(r):
		return &WrongUnitError{Asked: q.unit.ID, Got: r.Unit}
	case r.PDU[0] != q.pdu[0]:
		return fmt.Errorf("%w: function %d in answer to function %d", ErrGarbled, r.PDU.Function(), q.pdu[0])
	case q.pdu.MayWrite():
		return fmt.Errorf("%w: it confirms another address or value than was written", ErrGarbled)
	default: // a read, since any identity fits a request for one
		return wrongSize(q, r)
	}
}

// damaged handles a frame that has the reply's header and length but fails its
// checksum. If it can be nothing else, there is no point in waiting for more.
func (c *Conn) damaged(heard *reception, r protocol.Frame) {
	q := heard.request
	if c.framer.isTCP() {
		return
	}
	heard.fault = fmt.Errorf("%w: wrong checksum; check speed, parity, termination and shielding", ErrGarbled)
	if heard.corrupted || len(c.pending) > 0 || r.PDU.IsException() || q.fitsPDU(q.pdu) {
		return
	}
	heard.corrupted = true
	heard.deadline = time.Now().Add(protocol.BurstGap + c.line.wireTime(q.unit, q.replySize))
}

func (c *Conn) dropEcho(heard *reception) {
	note := NoteEcho
	if !c.line.Echo {
		c.counts.Echoes++
		note += ": set echo = true"
	}
	heard.echoed = true
	c.drop(len(heard.request.frame), note)
}

func (c *Conn) dropNoise(heard *reception, n int) {
	if n == 0 {
		return
	}
	c.counts.Noise += int64(n)
	heard.noisy = true
	if n <= protocol.IdleNoise {
		c.drop(n, "noise")
		return
	}
	heard.stray = true
	if heard.fault == nil {
		heard.fault = fmt.Errorf("%w: bytes came but made no whole frame; check speed, parity, framing and wiring", ErrGarbled)
	}
	c.drop(n, NoteNoFrame)
}

// drop takes n bytes off the input, and traces them.
func (c *Conn) drop(n int, note string) {
	c.traceBytes(false, c.input[:n], note)
	c.input = append(c.input[:0], c.input[n:]...)
}
