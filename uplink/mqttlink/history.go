package mqttlink

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"pollard/internal/events"
	"pollard/internal/tag"
	"pollard/internal/text"
	"pollard/uplink"
	"pollard/uplink/format"
	"pollard/uplink/mqtt"
)

var alertUnheard = events.Fault{Topic: events.Service, Code: "uplink-no-subscriber"}

// history publishes batches. Each is cut into messages that are batches themselves,
// and several of those are in flight.
type history struct {
	broker  *Broker
	topic   string
	encoder *format.Encoder
	deps    uplink.Deps
	name    string
	echo    *echo // nil where the uplink may not subscribe

	series   []tag.Series // room for those of a message
	density  float64      // bytes for each sample in the last message
	lastCode mqtt.Code    // of the last message that was taken
	unheard  bool         // alertUnheard is up

	conn   *mqtt.Conn
	window Window // of conn
	limit  SizeLimit
}

// flight is a message that awaits its acknowledgement.
type flight struct {
	format.Message     // whose Content is the encoder's again once it is published
	size           int // of that content
	items          int
	from           int64 // the time of its oldest sample
	ack            *mqtt.Ack
}

// send publishes b but for the first *done items, and moves that over each message
// that is acknowledged, up to the first that is not.
func (h *history) send(ctx context.Context, conn *mqtt.Conn, b *uplink.Batch, done *int) uplink.Answer {
	if conn != h.conn {
		h.conn, h.window = conn, NewWindow(conn)
	}
	checking := h.echo.begin(ctx, conn)
	if conn.Err() != nil { // no message is to blame
		a := h.broker.WhyEnded()
		a.Verdict = uplink.Unavailable
		return a
	}
	defer func() { clear(h.series[:cap(h.series)]) }() // or they would keep the batch's samples
	var flights []flight
	total, next, bytes := countItems(b), *done, 0
	slots := max(conn.InFlight()-1, 1) // one is left for live values
	for first := true; first || *done < total; first = false {
		for len(flights) == 0 || !checking && next < total && len(flights) < slots && !h.window.Full(bytes) {
			f := h.cut(b, next, total-next)
			if !f.Whole || f.size > conn.Room(h.topic) {
				return uplink.Answer{Verdict: uplink.Refused, Stage: uplink.StageServer,
					Cause: fmt.Sprintf("the broker gives too little room (%d bytes)", conn.Room(h.topic))}
			}
			if checking {
				h.echo.expect(f.Content)
			}
			f.ack = conn.Publish(ctx, mqtt.Message{Topic: h.topic, Payload: f.Content})
			h.encoder.Recycle(f.Message)
			f.Content = nil
			flights, next, bytes = append(flights, f), next+f.items, bytes+f.size
		}
		f := flights[0]
		if err := f.ack.Wait(ctx); err != nil {
			if errors.Is(err, conn.Err()) { // a broker that hangs up on one message may leave earlier ones unanswered
				f = slices.MaxFunc(flights, func(a, b flight) int { return a.size - b.size })
			}
			return h.failed(f, err)
		}
		h.window.Answered(b, f.ack, f.size, bytes)
		if checking {
			h.echo.end(ctx, conn, h.broker.Session.Timeout)
			checking = false
		}
		h.accepted(f)
		flights, *done, bytes = flights[1:], *done+f.items, bytes-f.size
	}
	h.limit.BatchTaken()
	return uplink.Answer{}
}

// cut encodes as many of n items as fit a message, and at least one if there is any.
func (h *history) cut(b *uplink.Batch, from, n int) flight {
	size := h.limit.Cap(min(h.window.Step(), h.conn.Room(h.topic)))
	for most := n; ; most = n - 1 {
		n = min(most, max(int(0.9*float64(size)/max(h.density, 1)), 1))
		part := slice(b, from, n, h.series[:0])
		h.series = part.Series
		m := h.encoder.Encode(part)
		h.density = float64(len(m.Content)) / float64(max(n, 1))
		if n <= 1 || m.Whole && len(m.Content) <= size {
			oldest, _ := part.Span()
			return flight{Message: m, size: len(m.Content), items: n, from: oldest}
		}
	}
}

func (h *history) accepted(f flight) {
	h.limit.Taken(f.size)
	noEcho := h.echo != nil && h.echo.missing
	switch h.lastCode = f.ack.Code; {
	case h.lastCode != mqtt.NoSubscriber && !noEcho:
		f.Accepted()
		if h.unheard {
			h.deps.Events.Clear(alertUnheard, h.name, "uplink "+h.name+": its history has a subscriber again")
		}
		h.unheard = false
	case !h.unheard && f.from != 0:
		h.unheard = true
		cause, remedy := "nobody subscribes to "+h.topic+", so the broker discards", "subscribe"
		if noEcho {
			cause = "nothing comes back on " + h.topic + ", so the broker may be discarding"
			remedy = "let this user both write and read that topic, or use MQTT 5"
		}
		next := fmt.Sprintf("%s, then run `pollard uplink resend %s --from %s`; or set history = false", remedy, h.name, text.AppendUTC(nil, f.from))
		h.deps.Events.Raise(alertUnheard.WithNext(next), h.name, fmt.Sprintf("uplink %s: %s the history since %s", h.name, cause, text.UTCTime(f.from)))
	}
}

// failed explains why f was not taken, and learns from that how large a message may be.
func (h *history) failed(f flight, err error) uplink.Answer {
	a, fell := h.limit.Failed(h.broker, f.size, err)
	if fell && a.Verdict == uplink.TooLarge && f.items > 1 {
		a.Verdict = uplink.Unavailable // the messages shrink, so the batch need not
	}
	return a
}

// countItems counts a batch's losses and samples.
func countItems(b *uplink.Batch) int {
	n := len(b.Lost)
	for _, s := range b.Series {
		n += len(s.Samples)
	}
	return n
}

// slice returns n of a batch's items as a batch. The losses come first.
func slice(b *uplink.Batch, from, n int, room []tag.Series) *uplink.Batch {
	part, to := *b, from+n
	within := func(length int) (i, j int) {
		i, j = min(max(from, 0), length), min(max(to, 0), length)
		from, to = from-length, to-length
		return i, j
	}
	i, j := within(len(b.Lost))
	part.Lost, part.Series = b.Lost[i:j], room
	for _, s := range b.Series {
		if i, j := within(len(s.Samples)); i < j {
			part.Series = append(part.Series, tag.Series{Tag: s.Tag, Samples: s.Samples[i:j]})
		}
	}
	return &part
}
