package api

import "pollard/internal/clock"

const (
	// Time reports the gateway's clock.
	Time Control[None, clock.Status] = "time"
	// SetTime sets the gateway's clock by hand, and reports it.
	SetTime Control[TimeRequest, clock.Status] = "time/set"
	// Export answers with the gateway's history, for a backup, piece by piece.
	Export Control[None, []byte] = "export"
)

// TimeRequest gives the present time, or how far to move the clock.
type TimeRequest struct {
	Now  *int64 `json:"now,omitempty"` // Unix milliseconds
	ByMs int64  `json:"by_ms,omitempty"`
}
