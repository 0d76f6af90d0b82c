package serve

import (
	"context"
	"errors"
	"fmt"
	"time"

	"pollard/device"
	"pollard/internal/events"
	"pollard/internal/protocol"
	"pollard/internal/write"
	"pollard/poller"
)

// Route says where the requests for a unit id go.
type Route struct {
	Device string
	Wide   device.Wide
	Writes bool // both the server and the device allow them
}

// forward passes a request on to a device. It also returns how long that took the line.
func (s *Server) forward(ctx context.Context, r request, route Route) (reply protocol.PDU, onLine time.Duration, refusal device.Exception) {
	writes, came := r.PDU.MayWrite(), time.Now()
	if writes && !route.Writes {
		s.recordWrite(r, route.Device, write.Refused, "it needs proxy_writes = true on the server, and allow_writes = true on the device")
		return nil, 0, device.IllegalFunction
	} else if writes {
		came = r.came
	}
	span, refusal := device.CheckRequest(r.PDU, route.Wide)
	if refusal != 0 {
		if writes {
			s.recordWrite(r, route.Device, write.Refused, refusal.Error())
		}
		return nil, 0, refusal
	}

	deadline, sent := came.Add(write.MaxWait), false
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	question := question{route.Device, r.client.host, r.PDU}
	isHeld := func() bool { return s.silences.holds(question, s.deps.Poller.Contact(route.Device)) }
	work := func(conn *device.Conn, d *poller.Device) (err error) {
		if isHeld() { // it has come to that during the wait
			return errSilent
		}
		defer conn.WriteBy(deadline)()
		defer conn.SpeakFor(r.client.address)()
		// Even if the client is gone, the next poll must not talk over the reply.
		ctx, began := context.WithoutCancel(ctx), time.Now()
		if err = conn.TryFindEcho(ctx, d.Unit, r.PDU, span); err == nil {
			before := conn.Counts().Requests
			reply, err = conn.TryForward(ctx, d.Unit, r.PDU, span)
			sent = conn.Counts().Requests > before
		}
		took := time.Since(began)
		onLine += took
		if _, held := errors.AsType[*device.HeldError](err); !held {
			s.silences.note(question, s.deps.Poller.Contact(route.Device), device.Answered(err), took)
		}
		return err
	}
	err := errSilent
	if !isHeld() {
		err = s.deps.Poller.SpareTurn(ctx, route.Device, work)
	}
	if writes {
		s.recordProxied(r, route.Device, span, sent, err)
	}
	switch exception, refused := errors.AsType[device.Exception](err); {
	case err == nil || refused:
		return reply, onLine, exception
	case errors.Is(err, poller.ErrNotPolled), errors.Is(err, device.ErrTooLate), errors.Is(err, context.DeadlineExceeded):
		return nil, onLine, device.NoPath
	}
	return nil, onLine, device.NoTargetReply
}

func (s *Server) recordProxied(r request, name string, span device.Span, sent bool, err error) {
	switch {
	case err == nil:
		s.recordWrite(r, name, write.Confirmed, "the device acknowledged it")
	case !sent || device.Answered(err) && !errors.Is(err, device.Acknowledged):
		s.recordWrite(r, name, write.Refused, err.Error())
		return
	default:
		s.recordWrite(r, name, write.Unknown, err.Error())
	}
	s.deps.Writes.Count(name, span)
	s.deps.Poller.Reread(name, span)
}

// recordWrite records a write that is to addresses, and not to a tag.
func (s *Server) recordWrite(r request, place string, outcome write.Outcome, detail string) {
	what := fmt.Sprintf("function %d with % .40X", r.PDU[0], []byte(r.PDU[1:]))
	if span, refusal := device.CheckRequest(r.PDU, nil); refusal == 0 && r.PDU.IsWrite() {
		what = fmt.Sprintf("%d to %s", span.Words(r.PDU.WrittenData()), span)
	}
	level, record := events.Warning, s.deps.Writes.Record
	switch outcome {
	case write.Confirmed:
		level = events.Info
	case write.Refused:
		record = s.deps.Events.Add
	}
	record(events.Event{
		Topic: events.Security, Level: level, Code: events.Code("write-" + outcome), Subject: place, User: r.client.host,
		Message: fmt.Sprintf("write of %s of %s from %s: %s: %s", what, place, s.entrance(), outcome, detail),
	})
}
