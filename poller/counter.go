package poller

import (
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
	if !c.total.IsNull() && tag.Compare(r.Value, c.total) < 0 {
		if c.fallen.IsNull() || tag.Compare(r.Value, c.fallen) <= 0 {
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
