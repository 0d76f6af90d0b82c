package poller

import (
	"time"

	"pollard/internal/clock"
	"pollard/internal/tag"
)

const (
	// clockCheck is how often an aligned schedule looks whether the clock has stepped.
	clockCheck = 10 * time.Second
	// Schedules that begin within gridSlack share a grid, so that the process wakes
	// once for all of them.
	gridSlack = 20 * time.Millisecond
)

// schedule is a group's slots for one device. They lie on a fixed grid, so that
// late polls cause no drift; those that pass unused are counted, never queued.
type schedule struct {
	group  Group
	clock  *clock.Clock
	origin *time.Time // of the poller's newest grid
	slot   time.Time  // the next one; zero before the first poll
	wall   int64      // of an aligned group, the next one in Unix milliseconds
	extra  time.Time  // of a poll outside the grid, or zero
}

// due returns when the next poll should begin.
func (s *schedule) due(now time.Time) time.Time {
	if s.slot.IsZero() {
		return now
	}
	if s.group.Align {
		s.follow(now)
	}
	if !s.extra.IsZero() && s.extra.Before(s.slot) {
		return s.extra
	}
	return s.slot
}

// follow moves an aligned slot to where the wall clock now puts it.
func (s *schedule) follow(now time.Time) {
	wall, step := s.clock.WallNow(), s.step()
	if s.wall-wall > step || wall-s.wall > clock.MaxSlew+step {
		s.wall = wall - wall%step + step // the clock has stepped
	}
	s.slot = now.Add(time.Duration(s.wall-wall) * time.Millisecond)
}

func (s *schedule) step() int64 { return max(s.group.Interval.Milliseconds(), 1) }

// take begins a poll. It returns how many slots went by unused and, for an
// aligned poll in its slot, the instant to stamp its readings with.
func (s *schedule) take(now time.Time) (skipped int64, stamp tag.Instant, stamped bool) {
	first := s.slot.IsZero()
	s.extra = time.Time{}
	switch {
	case !first && now.Before(s.slot):
	case s.group.Align:
		wall, step := s.clock.WallNow(), s.step()
		start := wall - wall%step
		if !first {
			skipped, stamp = max(start-s.wall, 0)/step, s.clock.Instant(start)
			stamped = wall-start < clock.MaxSlew // later than that, the stamp would mislead
		}
		s.wall = start + step
		s.follow(now)
	case first:
		if now.Sub(*s.origin) > min(gridSlack, s.group.Interval/2) {
			*s.origin = now
		}
		s.slot = s.origin.Add(s.group.Interval)
	default:
		late := now.Sub(s.slot)
		skipped, s.slot = int64(late/s.group.Interval), s.slot.Add(late.Truncate(s.group.Interval)+s.group.Interval)
	}
	return skipped, stamp, stamped
}

// restart makes the next poll a first one, which is due at once.
func (s *schedule) restart() { s.slot = time.Time{} }
