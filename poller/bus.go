package poller

import (
	"context"
	"sync/atomic"
	"time"

	"pollard/device"
	"pollard/internal/wait"
)

const (
	// When the poller stops, a request under way has finishTime to end, and all
	// is over after stopTime.
	finishTime = 500 * time.Millisecond
	stopTime   = 1500 * time.Millisecond

	// stuckTime, beyond all that the settings allow a request, means a hang.
	stuckTime = time.Minute
)

// bus is one line, its devices, and the goroutine that speaks on it. That alone
// uses conn; the poller's lock guards the rest.
type bus struct {
	poller  *Poller
	conn    *device.Conn
	woken   wait.Signal // makes the goroutine look for work anew
	errands chan *errand
	gone    chan struct{} // closed when the goroutine has ended
	target  string        // as it was first spelled
	stuckAt atomic.Int64  // the tag.Instant from which the goroutine counts as stuck; 0 while it rests

	name    string
	line    device.Line
	units   []*unit
	retired bool // no device is configured on it any more
	removed bool // and it has left the poller

	outage    error     // why the line cannot be opened, or nil
	redials   int       // failures since
	restUntil time.Time // no offline device is probed before
	heldUntil time.Time // a request waits for a late reply to pass
	last      *job      // that had the last request; nil after a probe or a write
	figures   Figures
	counts    device.Counts
	meter     meter
}

// errand is a caller's work that waits for its turn on the line.
type errand struct {
	work func(*device.Conn) error
	done chan error
}

func newBus(p *Poller, line device.Line) *bus {
	b := &bus{
		poller: p, conn: device.NewConn(line, p.tracer.record), meter: meter{began: time.Now()},
		target: line.Target(), woken: wait.NewSignal(), errands: make(chan *errand), gone: make(chan struct{}),
	}
	if p.dial != nil {
		b.conn.Dial = p.dial
	}
	return b
}

// run serves the line until ctx ends or the bus is retired.
func (b *bus) run(ctx context.Context) {
	defer close(b.gone)
	defer b.conn.Close()
	requests, stopRequests := outlast(ctx, finishTime)
	defer stopRequests()
	parting, stopParting := outlast(ctx, stopTime)
	defer stopParting()
	defer context.AfterFunc(ctx, b.woken.Wake)()
	for b.contain(func() { b.serve(ctx, requests) }) != nil {
		b.conn.Close()
		_ = wait.Sleep(ctx, b.reset()) // serve looks at ctx
	}
	_ = b.contain(func() { b.part(parting) }) // it is recorded
}

// outlast returns a context that ends some time after ctx.
func outlast(ctx context.Context, by time.Duration) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(by, cancel) })
	return longer, func() { stop(); cancel() }
}

func (b *bus) serve(ctx, requests context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var errandsFrom time.Time
	for ctx.Err() == nil {
		t, wake, idle, retired := b.choose()
		if retired {
			b.stuckAt.Store(0)
			if b.conn.Settle(ctx); b.poller.remove(b) {
				return
			}
			continue
		}
		var e *errand
		if t.unit == nil {
			if idle && !b.conn.Line().KeepOpen {
				b.conn.Close()
			}
			e = b.sleep(timer, wake)
		} else if !time.Now().Before(errandsFrom) {
			select {
			case e = <-b.errands:
			default:
			}
		}
		if e != nil {
			// Polls get as long again before the next errand, if they need it.
			began := time.Now()
			b.runErrand(e)
			errandsFrom = time.Now().Add(time.Since(began))
		} else if t.unit != nil {
			b.perform(requests, t)
		}
	}
}

// choose is nextTask for the goroutine. idle says that the line may be closed.
func (b *bus) choose() (t task, wake time.Time, idle, retired bool) {
	b.poller.mu.Lock()
	defer b.poller.mu.Unlock()
	now := time.Now()
	b.conn.SetLine(b.line)
	b.review(now)
	stuckAt := b.poller.options.Clock.Now().Add(stuckTime + b.line.ConnectDelay)
	b.stuckAt.Store(int64(stuckAt))
	if t, wake = b.nextTask(now); t.unit != nil {
		const steps = 10 // more than the waits of one request
		b.stuckAt.Store(int64(stuckAt.Add(steps * (t.unit.Unit.Timeout + b.line.ReadTime(t.unit.Unit, t.span)))))
		if t.write != nil && t.signal == signalState {
			t.unit.output.running = t.write
		}
	}
	return t, wait.Sooner(wake, b.meter.nextReview()), now.After(b.heldUntil), b.retired
}

func (b *bus) sleep(timer *time.Timer, until time.Time) *errand {
	b.stuckAt.Store(0)
	if timer.Stop(); !until.IsZero() {
		timer.Reset(time.Until(until))
	}
	select {
	case e := <-b.errands:
		return e
	case <-b.woken:
	case <-timer.C:
	}
	return nil
}

func (b *bus) runErrand(e *errand) {
	b.stuckAt.Store(0) // its caller bounds it
	var err error
	if panicked := b.contain(func() { err = e.work(b.conn) }); panicked != nil {
		err = panicked
	}
	e.done <- err
}

// perform sends a task's request, with the poller unlocked, and settles it.
func (b *bus) perform(ctx context.Context, t task) {
	var o outcome
	began := time.Now()
	switch {
	case t.write == nil:
		o.data, o.err = b.conn.TryRead(ctx, t.unit.Unit, t.span, t.retry)
	case t.signal == signalRate:
		o.err = writeSignal(ctx, b.conn, t, b.poller.options.SampleRate())
	default:
		o.err = writeSignal(ctx, b.conn, t, 1)
	}
	o.at, o.ended = b.poller.options.Clock.Now(), time.Now()
	o.took = o.ended.Sub(began)
	if ctx.Err() != nil {
		return
	}
	b.poller.mu.Lock()
	defer b.poller.mu.Unlock()
	b.meter.busy += o.took
	b.settle(t, o)
}

// part tells the devices that the gateway has stopped, and stays for any late
// reply: the next run could not tell one from its own.
func (b *bus) part(ctx context.Context) {
	for _, t := range b.partingWrites() {
		_ = writeSignal(ctx, b.conn, t, 0) // there is no time for another try
	}
	b.conn.Settle(ctx)
}

func (b *bus) partingWrites() []task {
	b.poller.mu.Lock()
	defer b.poller.mu.Unlock()
	var writes []task
	for _, down := range []bool{false, true} { // one that is down may use up the time
		for _, u := range b.units {
			if u.output.running != nil && u.down == down {
				writes = append(writes, task{unit: u, write: u.output.running, multiple: u.output.multiple})
			}
		}
	}
	return writes
}
