package board

import (
	"os"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The process is busy once it has used a burst more than one part in busyShare of a core.
	busyShare = 20
	burst     = 50 * time.Millisecond
	lookEvery = 100 * time.Millisecond
	// calmTime outlasts the pause between two commits, so that steady work counts as one.
	calmTime = 10 * time.Second
)

// FitCores returns a function to call after each poll. It keeps Go to one core while
// the process is nearly idle, since waking a second for each reply is then an eighth of
// all work. The first poll that finds it busy, with a backlog or a long query, gives it
// every core again. $GOMAXPROCS overrides it.
func FitCores() (fit func()) {
	if os.Getenv("GOMAXPROCS") != "" {
		return func() {}
	}
	c := &cores{all: runtime.GOMAXPROCS(0), cpuTime: cpuTime, use: runtime.GOMAXPROCS}
	return c.fit
}

type cores struct {
	all     int
	cpuTime func() time.Duration
	use     func(cores int) (before int)

	mu       sync.Mutex
	looked   time.Time
	spent    time.Duration // by then
	excess   time.Duration // of late, beyond its share; a burst at most
	lastBusy time.Time
}

func (c *cores) fit() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if now.Sub(c.looked) < lookEvery {
		return
	}
	spent := c.cpuTime()
	c.excess = min(max(c.excess+spent-c.spent-now.Sub(c.looked)/busyShare, 0), burst)
	switch {
	case c.looked.IsZero():
	case c.excess == burst:
		c.lastBusy = now
		c.use(c.all)
	case now.Sub(c.lastBusy) >= calmTime:
		c.use(1)
	}
	c.looked, c.spent = now, spent
}

// cpuTime returns what the process has used.
func cpuTime() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // it fails only for a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
