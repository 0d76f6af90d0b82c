package historian

import "time"

// Style is how a deadband chooses the points to keep.
type Style string

// The styles.
const (
	Discrete Style = "discrete" // keep a reading that differs enough from the last one kept
	Analog   Style = "analog"   // keep readings so that lines between them stay near the rest
	Off      Style = "off"      // keep all that is offered
)

// Rules say which of a tag's readings become history. Rules are comparable, and
// tags may share them.
type Rules struct {
	Interval    time.Duration // between polls
	SampleEvery time.Duration // offer the newest reading at this rate; 0 offers every one

	Style             Style
	Deadband          float64 // in engineering units
	CollectorDeadband float64
	StepMarker        bool
	MinInterval       time.Duration
	MaxInterval       time.Duration // 0 is unlimited

	Scaled    bool // round to a two-byte step between Low and High
	Low, High float64
}
