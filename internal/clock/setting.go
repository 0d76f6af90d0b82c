package clock

import "pollard/internal/tag"

// Source says who vouches for the wall time. The names are part of the stored
// format.
type Source string

// The sources.
const (
	SourceNone       Source = "none"
	SourceKernel     Source = "kernel" // synchronised, by NTP or the like
	SourceSystem     Source = "system" // trusted, because the mode says so
	SourceUplink     Source = "uplink"
	SourceTechnician Source = "technician"
)

// Certain reports whether s is a source at all.
func (s Source) Certain() bool { return s != SourceNone }

const (
	// MaxSlew is the step back, in milliseconds, from which time jumps instead
	// of being slewed.
	MaxSlew = 60_000
	// While it is slewed, wall time loses one millisecond in slewPeriod.
	slewPeriod = 20
)

// Setting maps the instants of one boot to wall time.
type Setting struct {
	Offset int64 // true Unix milliseconds at instant 0
	Source Source

	// At Since, wall time is ahead of the truth by Lead milliseconds, which it
	// then loses little by little.
	Lead  int64
	Since tag.Instant
}

// Wall returns an instant in Unix milliseconds.
func (s Setting) Wall(at tag.Instant) int64 { return int64(at) + s.Offset + s.lead(at) }

func (s Setting) lead(at tag.Instant) int64 {
	if s.Lead == 0 {
		return 0
	}
	return max(0, s.Lead-int64(max(0, at-s.Since))/slewPeriod)
}

func (s Setting) instant(wall int64) tag.Instant {
	at := tag.Instant(wall - s.Offset - s.Lead)
	lost := int64(max(0, at-s.Since)) / (slewPeriod - 1)
	return at + tag.Instant(min(lost, s.Lead))
}

// Keeper is told of each correction before it takes effect, so that it can
// correct the times it keeps. Where some of them can no longer change, it
// returns the setting with the Lead that keeps time from going back over them.
// It may call only those methods of the clock that take no lock.
type Keeper func(Setting) Setting

// Past is what is known of the run before this one. The zero Past is no run.
type Past struct {
	SameBoot bool
	Source   Source
	Offset   int64 // of its last Setting
	Last     int64 // its latest time, in Unix milliseconds
}

// Resume makes keeper the clock's Keeper, and calls it with the setting that
// follows from the past: a time learned earlier in this boot still holds, and a
// clock with no source starts after the latest time that was stored.
func (c *Clock) Resume(past Past, keeper Keeper) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keeper = keeper
	s := *c.setting.Load()
	learned := past.SameBoot && (past.Source == SourceUplink || past.Source == SourceTechnician)
	switch {
	case learned && (s.Source == SourceNone || s.Source == SourceKernel && c.options.Mode == Upstream):
		s.Source = past.Source
		if abs(past.Offset-s.Offset) >= leastStep {
			s.Offset = past.Offset
		}
	case s.Source == SourceNone && past.SameBoot:
		s.Offset = max(s.Offset, past.Offset)
	case s.Source == SourceNone && past.Last != 0:
		s.Offset = max(s.Offset, past.Last+1-c.options.Uptime.Milliseconds())
	}
	c.correctLocked(s.Offset, s.Source, "what the last run knew", "")
}

func abs(n int64) int64 { return max(n, -n) }
