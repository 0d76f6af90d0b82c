package poller

import (
	"math"

	"pollard/internal/tag"
)

// decode turns a poll into readings, which are valid while the poller is locked.
// vouched is the quality of the guards' word for them. It reports false if they
// were read across a change of a guard or a scale; those concerned have no value.
func (j *job) decode(vouched tag.Quality) (readings []tag.Reading, sure bool) {
	p, tags := j.unit.family.poller, j.unit.set.tags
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
	set := &j.unit.set
	exponent := 0
	if set.tags[index].ScaleTag != "" {
		scale, quality, steady := j.scale(set.scales[index], r)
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
	value, quality := set.tags[index].Codec.Decode(r.data, r.span, exponent)
	return value, quality, true
}

func (j *job) publish(readings []tag.Reading) {
	f := j.unit.family
	var samples int64
	for i := range readings {
		r := &readings[i]
		if !r.Quality.HasValue() {
			continue
		}
		samples++
		if len(f.counters) == 0 {
			continue
		}
		if c := f.counters[r.ID]; c != nil {
			c.check(r, f.poller.options.Events)
		}
	}
	j.count(func(c *Figures) { c.Samples += samples })
	j.published = f.poller.options.Clock.Now()
	f.poller.options.Publish(readings)
}
