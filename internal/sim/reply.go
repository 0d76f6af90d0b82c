package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/goburrow/modbus"

	"pollard/device"
)

// reply returns the frame that a unit sends, with the faults that alter its bytes.
func (u *Unit) reply(request message, framing device.Framing, now moment) []byte {
	reply := request
	switch {
	case now.has(Off), now.has(Miss):
		return nil
	case now.has(Busy):
		reply.pdu = refuse(request.pdu, modbus.ExceptionCodeServerDeviceBusy)
	case now.has(Failure):
		reply.pdu = refuse(request.pdu, modbus.ExceptionCodeServerDeviceFailure)
	case now.has(NoRoute):
		reply.pdu = refuse(request.pdu, modbus.ExceptionCodeGatewayTargetDeviceFailedToRespond)
	default:
		if reply.pdu = u.answer(request.pdu, now); reply.pdu == nil {
			return nil
		}
	}
	return damage(mislabel(reply, now).frame(framing), framing, now)
}

// mislabel makes a reply one that is well formed but not the request's.
func mislabel(reply message, now moment) message {
	reply.pdu = slices.Clone(reply.pdu)
	if now.has(WrongUnit) {
		reply.unit = reply.unit%247 + 1
	}
	if now.has(WrongTransaction) {
		reply.transaction ^= 0x4000
	}
	if now.has(WrongCount) && reply.pdu[0] <= modbus.FuncCodeReadInputRegisters && reply.pdu[1] < 250 {
		reply.pdu = append(reply.pdu, 0, 0)
		reply.pdu[1] += 2
	}
	if now.has(WrongFunction) {
		reply.pdu[0] = ((reply.pdu[0] - 1) ^ 1) + 1 // 3 for 4, 4 for 3, and so on
	}
	return reply
}

func damage(frame []byte, framing device.Framing, now moment) []byte {
	if now.has(Corrupt) && framing == device.TCP {
		frame[3] ^= 1 // TCP's own checksum guards the data, so only a header is ever wrong
	} else if now.has(Corrupt) {
		frame[len(frame)/2] ^= 1
	}
	if now.has(Truncate) {
		frame = frame[:len(frame)-3]
	}
	if now.has(Double) {
		frame = append(frame, frame...)
	}
	if now.has(Noise) {
		frame = append([]byte{0}, frame...)
	}
	return frame
}

// lateness is how long after its request a late reply comes.
func (u *Unit) lateness() time.Duration { return cmp.Or(u.Timeout, time.Second) * 3 / 2 }
