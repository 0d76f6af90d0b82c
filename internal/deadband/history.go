package deadband

import (
	"fmt"
	"slices"

	"pollard/historian"
	"pollard/internal/report"
	"pollard/internal/tag"
)

// FromHistory makes a recording of a tag's stored points.
func FromHistory(series report.Series) (*Recording, error) {
	r := &Recording{timeName: "time", valueName: "value", Notes: []string{
		`These are the points that the tag's present settings kept. To judge by every reading, record for a while with deadband_style = "off".`,
	}}
	for i, t := range series.T {
		if n := len(r.readings); n == 0 || t > r.readings[n-1].T {
			r.readings = append(r.readings, tag.Sample{T: t, Value: series.V[i], Quality: tag.Quality(series.Q[i])})
		}
	}
	if !slices.ContainsFunc(r.readings, func(s tag.Sample) bool { return s.Value.IsNumber() }) {
		return nil, fmt.Errorf("no number was stored for %s in this time: try an earlier --from", series.Tag)
	}
	r.Style = historian.Analog
	if series.Stepped {
		r.Style = historian.Discrete
	}
	return r, nil
}
