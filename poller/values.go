package poller

import (
	"cmp"
	"fmt"
	"math"

	"pollard/internal/events"
	"pollard/internal/tag"
)

// power is a scale tag's value at the last two polls. Where it comes in another
// reply than a value, only their agreement shows that it had not moved.
type power struct {
	before, now tag.Value
	quality     tag.Quality // at this poll
}

// notePowers takes each scale from the last reply of the poll that was asked for
// it. It does so for all, since the next poll may part any from its value.
func (j *job) notePowers() {
	if len(j.powers) == 0 {
		return
	}
	for _, r := range j.reads {
		for _, m := range r.members {
			p := j.powers[int(m.tag)]
			if p == nil {
				continue
			}
			if p.quality = r.quality; r.quality == tag.Good {
				p.now, p.quality = j.unit.layout.tags[m.tag].Codec.Decode(r.data, r.span, 0)
			}
		}
	}
}

// decode turns a poll into readings, which are valid while the poller is locked.
// vouched is the quality of the guards' word for them. It reports false if they
// were read across a change of a guard or a scale; those concerned have no value.
func (j *job) decode(vouched tag.Quality) (readings []tag.Reading, sure bool) {
	p, tags := j.unit.source.poller, j.unit.layout.tags
	sure = true
	if vouched == tag.Good && j.verdicts != j.unit.verdicts && len(j.reads) > 1 {
		vouched, sure = tag.DeviceFailure, false
	}
	now := p.options.Clock.Now()
	readings = p.readings[:0]
	for _, r := range j.reads {
		at := r.at
		if j.stamped {
			at = j.stamp
		}
		for _, m := range r.members {
			if !m.shown {
				continue
			}
			reading := tag.Reading{ID: tags[m.tag].Info.ID, At: now, Quality: r.quality}
			if r.quality == tag.Good && vouched != tag.Good {
				reading.Quality = vouched
			} else if r.quality == tag.Good {
				var steady bool
				reading.Value, reading.Quality, steady = j.value(int(m.tag), r)
				reading.At, sure = at, sure && steady
			}
			readings = append(readings, reading)
		}
	}
	p.readings = readings
	return readings, sure
}

// value decodes a tag out of an answered read. It reports false if its scale moved.
func (j *job) value(index int, r *read) (tag.Value, tag.Quality, bool) {
	l := &j.unit.layout
	exponent := 0
	if l.tags[index].ScaleTag != "" {
		scale, quality, steady := j.scale(l.scales[index], r)
		f := scale.Float()
		switch {
		case quality == tag.CommFailure && j.unit.down:
			return tag.Value{}, quality, true
		case quality != tag.Good || !scale.IsNumber() || f != math.Trunc(f) || math.Abs(f) > math.MaxInt8:
			return tag.Value{}, tag.SensorFailure, true
		case !steady:
			return tag.Value{}, tag.SensorFailure, false
		}
		exponent = int(f)
	}
	value, quality := l.tags[index].Codec.Decode(r.data, r.span, exponent)
	return value, quality, true
}

// scale decodes a scale tag, out of the same read as its value if that holds it.
func (j *job) scale(index int, with *read) (tag.Value, tag.Quality, bool) {
	codec := j.unit.layout.tags[index].Codec
	if with.span.Contains(codec.Span()) {
		value, quality := codec.Decode(with.data, with.span, 0)
		return value, quality, true
	}
	p := j.powers[index]
	return p.now, p.quality, p.now == p.before
}

func (j *job) publish(readings []tag.Reading) {
	s := j.unit.source
	var samples int64
	for i := range readings {
		r := &readings[i]
		if !r.Quality.HasValue() {
			continue
		}
		samples++
		if len(s.counters) == 0 {
			continue
		}
		if c := s.counters[r.ID]; c != nil {
			c.check(r, s.poller.options.Events)
		}
	}
	j.count(func(f *Figures) { f.Samples += samples })
	j.published = s.poller.options.Clock.Now()
	s.poller.options.Publish(readings)
}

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
