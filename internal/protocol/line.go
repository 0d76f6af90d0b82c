package protocol

import "time"

const (
	// BurstGap outlasts the pauses that a USB adapter makes within one frame.
	BurstGap = 20 * time.Millisecond
	// IdleNoise is how many stray bytes a line without bias makes when a driver
	// switches. More than that may be what is left of a frame.
	IdleNoise = 2
)

// FrameGap returns the silence that separates two frames, given the time of a
// character: 3.5 of those, and no less than the 1.75 ms that the standard sets for
// high speeds. It is 0 where characters take no time.
func FrameGap(char time.Duration) time.Duration {
	if char == 0 {
		return 0
	}
	return max(char*7/2, 1750*time.Microsecond)
}
