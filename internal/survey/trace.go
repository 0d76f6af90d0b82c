package survey

import (
	"bytes"
	"cmp"
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"pollard/board"
	"pollard/device"
	"pollard/internal/api"
	"pollard/internal/wait"
)

const (
	// traceInterval is the time between rounds of the reads that a trace sends.
	traceInterval = time.Second
	// burstGap outlasts the pauses that a USB adapter makes within one frame.
	burstGap = 20 * time.Millisecond
	// idleCheck is how often a silent line looks at its context.
	idleCheck    = 100 * time.Millisecond
	longestBurst = 1024
)

// TraceGateway shows the frames of all lines that the gateway polls, until ctx
// ends or show fails. began is called once none can be missed.
func TraceGateway(ctx context.Context, gateway *api.Client, began func(), show func(Entry) error) error {
	var decoder Decoder
	return api.BusTrace.Follow(ctx, gateway, api.None{}, func(part api.TracedFrames) error {
		if began != nil {
			began()
			began = nil
		}
		if err := decoder.Show(show, part.Frames...); err != nil || part.Dropped == 0 {
			return err
		}
		return show(decoder.skip(part.Dropped))
	})
}

// TracedRead is a read that a trace sends in order to have something to show.
type TracedRead struct {
	Unit device.Unit
	Span device.Span
}

// Trace shows the frames of the link's line, until ctx ends or show fails.
// Meanwhile it sends the reads, if there are any, once a second.
func (l *Link) Trace(ctx context.Context, reads []TracedRead, show func(Entry) error) error {
	if !l.Shared() {
		ctx, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		var decoder Decoder
		l.watch = func(frame device.Frame) {
			if err := decoder.Show(show, frame); err != nil {
				fail(err)
			}
		}
		defer func() { l.watch = nil }()
		err := l.keepReading(ctx, reads)
		return cmp.Or(context.Cause(ctx), err)
	}
	group, ctx := errgroup.WithContext(ctx)
	began := func() { group.Go(func() error { return l.keepReading(ctx, reads) }) }
	line := l.Target.Line.Target()
	group.Go(func() error {
		return TraceGateway(ctx, l.gateway, began, func(e Entry) error {
			if e.Target != line && e.Target != "" {
				return nil
			}
			return show(e)
		})
	})
	return group.Wait()
}

// keepReading goes on through every failure that a trace can show.
func (l *Link) keepReading(ctx context.Context, reads []TracedRead) error {
	for {
		for _, read := range reads {
			request := l.request(api.Read, read.Span)
			request.Unit = read.Unit
			if _, err := l.read(ctx, request, l.Target.Retries); err != nil && causeOf(err) != api.Refused && !isUnanswered(err) {
				return err
			}
		}
		if err := wait.Sleep(ctx, traceInterval); err != nil {
			return err
		}
	}
}

// Listen shows what others say on a serial port, until ctx ends or show fails.
// It sends nothing.
func Listen(ctx context.Context, t Target, show func(Entry) error) error {
	port, err := board.OpenPort(t.Line.Port, t.Serial(), t.Line.RS485)
	if err != nil {
		return err
	}
	defer func() { _ = port.Close() }() // nothing was written
	decoder := Decoder{Overhearing: true}
	heard := device.Frame{Target: t.Line.Port, Framing: t.Line.Framing}
	gap := max(burstGap, 4*t.Serial().CharTime())
	for buffer := make([]byte, longestBurst); ctx.Err() == nil; {
		patience := idleCheck
		if len(heard.Bytes) > 0 {
			patience = gap
		}
		n, err := port.Read(buffer, patience)
		if err != nil {
			return err
		}
		if len(heard.Bytes) == 0 {
			heard.At = time.Now()
		}
		heard.Bytes = append(heard.Bytes, buffer[:n]...)
		if err := decoder.Show(show, cutFrames(&heard, n == 0 || len(heard.Bytes) >= longestBurst)...); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// cutFrames takes the whole frames off the front of what was heard, since a reply
// may follow its request sooner than silence could tell. Once the burst is over it
// takes the rest as well.
func cutFrames(heard *device.Frame, over bool) []device.Frame {
	var frames []device.Frame
	take := func(n int) {
		frame := *heard
		frame.Bytes, heard.Bytes, heard.At = bytes.Clone(heard.Bytes[:n]), heard.Bytes[n:], time.Now()
		frames = append(frames, frame)
	}
	for at := 0; at < len(heard.Bytes); {
		if n := frameLength(heard.Framing, heard.Bytes[at:]); n > 0 {
			if at > 0 {
				take(at)
			}
			take(n)
			at = 0
		} else if at++; !over {
			return frames
		}
	}
	if len(heard.Bytes) > 0 {
		take(len(heard.Bytes))
	}
	return frames
}
