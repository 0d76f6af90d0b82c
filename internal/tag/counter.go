package tag

// Counter is what must be remembered of a total to judge its next reading.
type Counter struct {
	Meter string `json:"meter"` // where it was read; another meter's total is no baseline
	Total Value  `json:"total"` // the baseline: the last reading that was believed
	Fall  Fall   `json:"fall,omitzero"`
}

// Fall is a run of readings below a counter's baseline. It is zero if there is none.
type Fall struct {
	First Value `json:"first"`
	Last  Value `json:"last"`
	Polls int   `json:"polls"`
}

// ResetPolls is how long a fall must last to be a reset.
const ResetPolls = 10

// Extend counts a reading below the baseline. A further drop begins a new fall.
func (f *Fall) Extend(value Value) {
	if f.Polls == 0 || Compare(value, f.Last) < 0 {
		*f = Fall{First: value}
	}
	f.Last, f.Polls = value, min(f.Polls+1, ResetPolls)
}

// IsReset reports whether a reading below the baseline ends a fall that has lasted and risen.
func (f *Fall) IsReset(value Value) bool {
	return f.Polls >= ResetPolls && Compare(value, f.Last) >= 0 && Compare(value, f.First) > 0
}

// RollsOver reports whether a fall is from the top tenth of a counter's span to the
// bottom tenth. from and to count from the counter's zero.
func RollsOver(from, to, span float64) bool {
	return from >= 0.9*span && from < span && to >= 0 && to < 0.1*span
}

// Turn explains a reading of a counter that is believed, but is no ordinary rise. The
// zero Turn is a jump that the same meter may have made.
type Turn struct {
	Wrap    float64 // after a roll-over: the span that was passed
	First   Value   // after a reset: the first reading that fell
	InPart  bool    // that was a reset of one meter in a sum, so First is the others' count
	Swapped bool    // after a jump so far beyond its pace that this is another meter
}
