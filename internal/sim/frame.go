package sim

import (
	"bytes"
	"cmp"

	"pollard/internal/protocol"
)

// cutRequest looks for a request at the start of data, and returns how many
// bytes to drop: none if more must come first. The request has no PDU if those
// bytes were not one.
func cutRequest(framing protocol.Framing, data []byte) (request protocol.Message, used int) {
	frame := framing.Cut(data, func(head protocol.PDU) int {
		allThereIs := max(1, len(data)-protocol.RTU.Size(0))
		return cmp.Or(head.SizeAsRequest(), allThereIs) // an unknown function is refused, not ignored
	})
	switch {
	case frame.State == protocol.Whole:
		frame.PDU = bytes.Clone(frame.PDU)
		return frame.Message, frame.Size
	case frame.State == protocol.Partial:
		return protocol.Message{}, 0
	case framing == protocol.TCP: // no checksum could tell where the next begins
		return protocol.Message{}, len(data)
	default:
		return protocol.Message{}, 1
	}
}
