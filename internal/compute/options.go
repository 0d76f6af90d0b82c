// Package compute works out tags from other tags: formulas, totals, summaries and alarms.
//
// Compile turns definitions into a Plan: steps in the order of their dependence, each of
// which reads signals and writes one. An Engine runs the steps that a poll touches, and
// passes on their results with that poll's readings.
//
//	formula/     the language: parsing, types and exact arithmetic
//	plan.go      compiling; names.go finds the tags that a formula names
//	engine.go    a poll's way through the steps
//	value.go     a plain formula; join.go one over several summaries
//	cell.go      hours, count, integral, total and rate; counter.go follows a counter,
//	             and spike.go holds back its spikes
//	summary.go   one value for each interval
//	alarm.go     an alarm's state; operator.go has what people ask and do
//	memory.go    what is stored of all these
package compute

import (
	"time"

	"pollard/internal/events"
	"pollard/internal/tag"
)

// MaxInputs bounds the tags that all formulas name together, those of globs included.
const MaxInputs = 500_000

// Input is a tag whose readings come from elsewhere.
type Input struct {
	Info     *tag.Info
	Disabled bool
	Traits
}

// Traits are what is known of a tag's readings before there are any.
type Traits struct {
	Kind       tag.Kind
	Interval   time.Duration // between readings
	StaleAfter time.Duration
	// Every is set if there is one reading for each UTC multiple of it.
	Every time.Duration
	// Source says where they come from. A reading from another source is no baseline.
	Source string
	// As a counter the tag starts at Zero and, unless Wrap is 0, returns there that much later.
	Zero, Wrap float64
	// Checked says that a spike does not get this far: it is a counter, or made of counters alone.
	Checked bool

	mixed bool // it is computed from several tags
}

// Definition is a computed tag or an alarm.
type Definition struct {
	Info       *tag.Info
	Disabled   bool // it is checked, but not worked out
	Formula    string
	StaleAfter time.Duration // 0 leaves it to the inputs
	Range      *Range
	Counter    bool
	Rollover   float64

	Every   time.Duration // set together with Summary
	Summary Summary
	Alarm   *AlarmRule // Formula is the condition that raises it
}

// Range is the values that are good.
type Range struct{ Low, High float64 }

// Summary is what is kept of an interval.
type Summary string

// The summaries.
const (
	Mean  Summary = "mean"
	Min   Summary = "min"
	Max   Summary = "max"
	Last  Summary = "last"
	Delta Summary = "delta"
)

// AlarmRule is what an alarm has besides its condition.
type AlarmRule struct {
	Clear   string // a formula, or empty
	Delay   time.Duration
	Level   events.Level
	Message string
}

// Problem is a mistake in a definition.
type Problem struct {
	Definition int  // its index
	InClear    bool // rather than in Formula
	Warning    bool
	Message    string
}

// Advise offers the name that word is a typo of, or else the other advice.
type Advise func(word string, names []string, otherwise string) string
