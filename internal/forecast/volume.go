package forecast

import (
	"math"

	"pollard/device"
	"pollard/historian"
	"pollard/internal/config"
)

const secondsADay = 24 * 60 * 60

// Volume is a day's data.
type Volume struct {
	Samples     int64    `json:"samples_per_day"`
	StoredBytes int64    `json:"stored_bytes_per_day"`
	CardBytes   int64    `json:"card_bytes_per_day"` // written to the device, with the journals
	BufferDays  float64  `json:"buffer_days"`        // that the history can hold
	Uploads     []Upload `json:"uploads"`
}

// Upload is what one uplink sends in a day.
type Upload struct {
	Uplink string `json:"uplink"`
	Bytes  int64  `json:"bytes_per_day"`
}

// signal says how often a tag is stored, in samples a second.
type signal func(*historian.Rules) float64

// restless changes at every reading, by more than any deadband.
func restless(r *historian.Rules) float64 {
	return 1 / max(r.Interval, r.SampleEvery, r.MinInterval).Seconds()
}

// flat never changes.
func flat(r *historian.Rules) float64 {
	switch {
	case r.Style == historian.Off:
		return restless(r)
	case r.MaxInterval == 0:
		return 0
	default:
		return min(restless(r), 1/r.MaxInterval.Seconds())
	}
}

func volume(c *config.Config, rate signal) Volume {
	var samples float64
	each(c, func(t historian.Tag, _ *device.Codec) { samples += rate(t.Rules) })
	v := Volume{Samples: aDay(samples), StoredBytes: aDay(4 * samples), Uploads: []Upload{}}
	v.CardBytes = aDay(8*samples + 20000*min(samples, 1/c.History.CommitInterval.Seconds()))
	v.BufferDays = float64(c.History.MaxSize) / float64(max(v.StoredBytes, 1))
	for _, u := range c.Uplinks {
		v.Uploads = append(v.Uploads, Upload{u.Name, aDay(5 * samples)})
	}
	return v
}

func aDay(perSecond float64) int64 { return int64(math.Round(perSecond * secondsADay)) }

// each visits every tag of an enabled device whose history is kept.
func each(c *config.Config, visit func(historian.Tag, *device.Codec)) {
	for _, d := range c.Devices {
		kept := d.History // in the order of Tags
		for _, t := range d.Tags {
			if !d.Disabled && len(kept) > 0 && kept[0].Info == t.Info {
				visit(kept[0], t.Codec)
				kept = kept[1:]
			}
		}
	}
}
