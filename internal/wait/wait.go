// Package wait is how goroutines wait for time and for each other, and how long.
package wait

import (
	"context"
	"time"
)

// Sleep waits for d, or until ctx ends. It returns ctx.Err().
func Sleep(ctx context.Context, d time.Duration) error { return Signal(nil).Await(ctx, d) }

// Signal wakes one goroutine. Wake-ups that it has not yet taken count as one.
type Signal chan struct{}

// NewSignal returns a signal with no wake-up pending.
func NewSignal() Signal { return make(Signal, 1) }

// Wake never waits.
func (s Signal) Wake() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Await waits for a wake-up, for d, or until ctx ends. It returns ctx.Err().
func (s Signal) Await(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-s:
	}
	return ctx.Err()
}
