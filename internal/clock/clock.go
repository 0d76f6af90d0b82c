// Package clock gives the gateway's monotonic time and maps it to wall time.
package clock

import (
	"time"

	"pollard/internal/tag"
)

// Mode says which source of time is believed.
type Mode string

// The modes. The zero Mode is Auto.
const (
	Auto     Mode = "auto"
	System   Mode = "system"
	Upstream Mode = "upstream"
)

// Options configures a Clock. The zero Options follow the system clock.
type Options struct {
	Mode Mode
}

// Clock is safe for concurrent use.
type Clock struct {
	start time.Time
}

// New returns a running clock.
func New(Options) *Clock { return &Clock{start: time.Now()} }

// Now returns the present instant.
func (c *Clock) Now() tag.Instant { return tag.Instant(time.Since(c.start).Milliseconds()) }

// Wall returns an instant of this boot in Unix milliseconds, as now believed.
func (c *Clock) Wall(at tag.Instant) int64 { return c.start.UnixMilli() + int64(at) }

// Instant reverses Wall.
func (c *Clock) Instant(wall int64) tag.Instant { return tag.Instant(wall - c.start.UnixMilli()) }
