package uplink

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"pollard/internal/tag"
)

// described tracks the unit, description and labels that the server has accepted
// in a stream, so that they are sent once and when they change. Tags that have
// none take no room.
type described struct {
	stream   string
	accepted map[string]*tag.Info
}

// descriptions is what one batch adds to that.
type descriptions struct {
	accepted map[string]*tag.Info
	offered  []*tag.Info
}

// undescribed is what the server knows of a tag before it is told.
var undescribed = &tag.Info{}

// begin starts a batch.
func (d *described) begin(stream string) *descriptions {
	if d.accepted == nil || stream != d.stream {
		d.stream, d.accepted = stream, map[string]*tag.Info{}
	}
	return &descriptions{accepted: d.accepted}
}

// change reports whether the batch must describe info, and what it replaces.
func (d *descriptions) change(info *tag.Info) (old *tag.Info, changed bool) {
	old = cmp.Or(d.accepted[info.Name], undescribed)
	if sameDescription(old, info) {
		return old, false
	}
	d.offered = append(d.offered, info)
	return old, true
}

// commit notes that the batch was accepted.
func (d *descriptions) commit() {
	for _, info := range d.offered {
		d.accepted[info.Name] = info
	}
}

func sameDescription(a, b *tag.Info) bool {
	return a == b || a.Unit == b.Unit && a.Description == b.Description && maps.Equal(a.Labels, b.Labels)
}

// appendLabels appends labels as a JSON object, in the order of their states.
func appendLabels(dst []byte, labels map[int64]string) []byte {
	dst = append(dst, '{')
	for i, state := range slices.Sorted(maps.Keys(labels)) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(strconv.AppendInt(append(dst, '"'), state, 10), '"', ':')
		dst = tag.AppendJSONString(dst, labels[state])
	}
	return append(dst, '}')
}
