package wait

import "time"

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// Sooner returns the earlier of two times, where zero means never.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// BackOff is a wait that doubles from First to Last.
type BackOff struct{ First, Last time.Duration }

// After returns the wait that follows one of d, which is 0 if there was none.
func (b BackOff) After(d time.Duration) time.Duration { return min(max(2*d, b.First), b.Last) }

// Nth returns the wait that follows n others.
func (b BackOff) Nth(n int) time.Duration { return min(b.First<<min(n, 10), b.Last) }
