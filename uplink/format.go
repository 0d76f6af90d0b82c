package uplink

import (
	"maps"
	"slices"
	"strconv"

	"pollard/historian"
	"pollard/internal/tag"
)

// format writes batches in the way that one kind of server reads.
type format interface {
	// encode writes b. known says what the server has been told of its tags.
	encode(out *body, b *batch, known *batchDescriptions)
	carriesLosses() bool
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

func addLosses(out *body, lost []historian.Loss) {
	out.add("[")
	for i, l := range lost {
		out.separate(i, ",")
		out.addString(`{"id":`, l.ID)
		out.addInt(`,"from":`, l.From)
		out.addInt(`,"to":`, l.To)
		out.addInt(`,"samples":`, l.Samples)
		out.addString(`,"reason":`, l.Reason)
		out.add("}")
	}
	out.add("]")
}
