package poller

import (
	"bytes"
	"sync"

	"pollard/device"
)

const recentFrames = 200

// tracer keeps the latest frames of all buses, and passes each to its listeners.
type tracer struct {
	mu        sync.Mutex
	ring      [recentFrames]device.Frame
	next      int
	listeners map[*func(device.Frame)]struct{}
}

func (t *tracer) record(f device.Frame) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f.Bytes = append(t.ring[t.next].Bytes[:0], f.Bytes...)
	t.ring[t.next], t.next = f, (t.next+1)%recentFrames
	for listen := range t.listeners {
		f.Bytes = bytes.Clone(f.Bytes)
		(*listen)(f)
	}
}

// Trace calls listen with each frame of every bus until stop returns. It may keep
// the frame, and must not block.
func (p *Poller) Trace(listen func(device.Frame)) (stop func()) {
	t := &p.tracer
	t.mu.Lock()
	defer t.mu.Unlock()
	t.listeners[&listen] = struct{}{}
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.listeners, &listen)
	}
}

// Recent returns the last 200 frames, oldest first.
func (p *Poller) Recent() []device.Frame {
	t := &p.tracer
	t.mu.Lock()
	defer t.mu.Unlock()
	frames := make([]device.Frame, 0, recentFrames)
	for i := range recentFrames {
		if f := t.ring[(t.next+i)%recentFrames]; f.Bytes != nil {
			f.Bytes = bytes.Clone(f.Bytes)
			frames = append(frames, f)
		}
	}
	return frames
}
