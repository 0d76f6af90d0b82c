package uplink

import (
	"sync"
	"sync/atomic"
	"time"

	"pollard/internal/units"
)

// traffic counts the bytes on an uplink's sockets.
type traffic struct {
	sent, received atomic.Int64
}

// figures is the part of Status that the uplink itself keeps. It is safe for
// concurrent use.
type figures struct {
	traffic traffic

	mu     sync.Mutex
	status Status
	// The daily rate is measured from older, which newer replaces once a day.
	older, newer trafficMark
}

type trafficMark struct {
	at   time.Time
	sent int64
}

func newFigures(o Options) *figures {
	start := trafficMark{at: time.Now()}
	return &figures{status: Status{Name: o.Name, Format: o.Format, State: Started}, older: start, newer: start}
}

func (f *figures) update(change func(*Status)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.status)
	if time.Since(f.newer.at) >= units.Day {
		f.older, f.newer = f.newer, trafficMark{time.Now(), f.traffic.sent.Load()}
	}
}

func (f *figures) read() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.status
	s.BytesSent, s.BytesReceived = f.traffic.sent.Load(), f.traffic.received.Load()
	span := max(time.Since(f.older.at), time.Minute) // the first batch is no rate
	s.BytesPerDay = int64(float64(s.BytesSent-f.older.sent) * float64(units.Day) / float64(span))
	return s
}
