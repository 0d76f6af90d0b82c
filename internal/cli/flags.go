package cli

import (
	"time"

	"pollard/internal/units"
)

// durationFlag is a flag that takes durations as the configuration spells them.
type durationFlag time.Duration

func (d *durationFlag) Set(text string) error {
	parsed, err := units.ParseDuration(text)
	*d = durationFlag(parsed)
	return err
}

func (d *durationFlag) String() string {
	if *d == 0 {
		return "" // so that help shows no default
	}
	return units.Duration(time.Duration(*d))
}

func (*durationFlag) Type() string { return "DURATION" }
