package poller

import (
	"cmp"
	"fmt"

	"pollard/internal/events"
	"pollard/internal/tag"
)

// counter follows a total that only rises.
type counter struct {
	Tag
	total  tag.Value // the last that was believed
	fallen tag.Value // the last reading, while it is lower than that
}

// check takes the value out of a reading that is lower than the total, until the
// readings rise again: devices show 0 for a while after they wake.
func (c *counter) check(r *tag.Reading, log *events.Log) {
	if !c.total.IsNull() && compare(r.Value, c.total) < 0 {
		if c.fallen.IsNull() || compare(r.Value, c.fallen) <= 0 {
			c.fallen, r.Value, r.Quality = r.Value, tag.Value{}, tag.SensorFailure
			return
		}
		log.Add(events.Event{
			Topic: events.General, Level: events.Warning, Code: "counter-reset", Subject: c.Info.Name,
			Message: fmt.Sprintf("counter %s fell from %s to %s and is rising from there", c.Info.Name, c.total, c.fallen),
		})
	}
	c.total, c.fallen = r.Value, tag.Value{}
}

// compare orders two numbers or booleans by value, 64-bit integers exactly.
func compare(a, b tag.Value) int {
	x, y := a.Float(), b.Float()
	if a.Kind() == tag.KindFloat32 || b.Kind() == tag.KindFloat32 {
		return cmp.Compare(float32(x), float32(y))
	}
	exact := func(v tag.Value) bool { return v.Kind() >= tag.KindInt && v.Kind() != tag.KindFloat64 }
	if x == y && exact(a) && exact(b) && a.Exp() == b.Exp() {
		return cmp.Compare(a.Bits(), b.Bits()) // their signs are the same
	}
	return cmp.Compare(x, y)
}

func equal(a, b tag.Value) bool {
	numeric := func(v tag.Value) bool { return v.IsNumber() || v.Kind() == tag.KindBool }
	if numeric(a) && numeric(b) {
		return compare(a, b) == 0
	}
	return a.Equal(b)
}
