package survey

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"github.com/goburrow/modbus"

	"pollard/device"
)

const (
	identifyFunction = 43
	exceptionFlag    = 0x80
	// shownValues is how many of a frame's values are put into words.
	shownValues = 8
)

// message is a frame without its wrapping. Its pdu holds at least the function code.
type message struct {
	unit uint8
	pdu  []byte
}

// unwrap returns the message in a frame, if its length and checksum are right.
func unwrap(framing device.Framing, frame []byte) (m message, ok bool) {
	var body []byte
	switch framing {
	case device.TCP:
		if len(frame) >= 8 && int64(binary.BigEndian.Uint32(frame[2:])) == int64(len(frame)-6) {
			body = frame[6:]
		}
	case device.ASCII:
		if len(frame) >= 9 && frame[0] == ':' && hasChecksum(new(modbus.ASCIIClientHandler), frame) {
			body, _ = hex.AppendDecode(nil, frame[1:len(frame)-4]) // the checksum covers it
		}
	default:
		if len(frame) >= 4 && hasChecksum(new(modbus.RTUClientHandler), frame) {
			body = frame[:len(frame)-2]
		}
	}
	if len(body) < 2 {
		return message{}, false
	}
	return message{body[0], bytes.Clone(body[1:])}, true
}

func hasChecksum(packager modbus.Packager, frame []byte) bool {
	_, err := packager.Decode(frame)
	return err == nil
}

// frameLength returns the length of the request or reply that data begins with,
// or 0 if it does not begin with a whole one.
func frameLength(framing device.Framing, data []byte) int {
	lengths := []int{bytes.IndexByte(data, '\n') + 1}
	if framing != device.ASCII && len(data) > 4 {
		// A plain request, an exception, a reply with data, a write with data, and all there is.
		lengths = []int{8, 5, 5 + int(data[2]), 9 + int(data[min(6, len(data)-1)]), len(data)}
	}
	for _, n := range lengths {
		if n > 0 && n <= len(data) {
			if m, ok := unwrap(framing, data[:n]); ok && (m.isRequest() || m.isReply() || n == len(data) && m.function() > 16) {
				return n
			}
		}
	}
	return 0
}

func (m message) function() byte { return m.pdu[0] &^ exceptionFlag }

func (m message) isRead() bool {
	return m.function() >= modbus.FuncCodeReadCoils && m.function() <= modbus.FuncCodeReadInputRegisters
}

func (m message) isSingleWrite() bool {
	return m.function() == modbus.FuncCodeWriteSingleCoil || m.function() == modbus.FuncCodeWriteSingleRegister
}

func (m message) isMultipleWrite() bool {
	return m.function() == modbus.FuncCodeWriteMultipleCoils || m.function() == modbus.FuncCodeWriteMultipleRegisters
}

// isRequest and isReply say whether the message has that shape. It may have both.
func (m message) isRequest() bool {
	switch {
	case m.pdu[0]&exceptionFlag != 0:
		return false
	case m.isMultipleWrite():
		return len(m.pdu) > 6 && len(m.pdu) == 6+int(m.pdu[5])
	case m.function() == identifyFunction:
		return len(m.pdu) == 4
	default:
		return (m.isRead() || m.isSingleWrite()) && len(m.pdu) == 5
	}
}

func (m message) isReply() bool {
	switch {
	case m.pdu[0]&exceptionFlag != 0:
		return len(m.pdu) == 2
	case m.isRead():
		return len(m.pdu) > 2 && len(m.pdu) == 2+int(m.pdu[1])
	case m.function() == identifyFunction:
		return len(m.pdu) > 6
	default:
		return (m.isSingleWrite() || m.isMultipleWrite()) && len(m.pdu) == 5
	}
}

// span returns the addresses of a read request, or of either half of a write.
func (m message) span() device.Span {
	span := device.Span{
		Table: device.Table(m.function()),
		Start: int(binary.BigEndian.Uint16(m.pdu[1:])),
		Count: int(binary.BigEndian.Uint16(m.pdu[3:])),
	}
	switch m.function() {
	case modbus.FuncCodeWriteSingleCoil, modbus.FuncCodeWriteMultipleCoils:
		span.Table = device.Coil
	case modbus.FuncCodeWriteSingleRegister, modbus.FuncCodeWriteMultipleRegisters:
		span.Table = device.Holding
	}
	if m.isSingleWrite() {
		span.Count = 1
	}
	return span
}

// replySize returns the length of the PDU that answers a request, or 0 if that
// is not known.
func (m message) replySize() int {
	switch {
	case !m.isRequest() || m.function() == identifyFunction:
		return 0
	case !m.isRead():
		return 5
	default:
		return 2 + m.span().DataSize()
	}
}

// answers reports whether m fits as the reply to a request.
func (m message) answers(request message) bool {
	sized := m.pdu[0]&exceptionFlag != 0 || request.replySize() == 0 || request.replySize() == len(m.pdu)
	return m.isReply() && m.unit == request.unit && m.function() == request.function() && sized
}

func (m message) asRequest() string {
	switch {
	case !m.isRequest():
		return fmt.Sprintf("function %d", m.pdu[0])
	case m.isRead():
		return "read " + m.span().String()
	case m.isSingleWrite():
		return fmt.Sprintf("write %s = %s", m.span(), values(m.span(), m.pdu[3:]))
	case m.isMultipleWrite():
		return fmt.Sprintf("write %s = %s", m.span(), values(m.span(), m.pdu[6:]))
	default:
		return "ask for identification"
	}
}

// asReply puts a reply into words. count is how many values were asked for, at most.
func (m message) asReply(count int) string {
	switch {
	case !m.isReply():
		return fmt.Sprintf("function %d", m.pdu[0])
	case m.pdu[0]&exceptionFlag != 0:
		return device.Exception(m.pdu[1]).Error()
	case m.isRead():
		return "answers " + values(device.Span{Table: device.Table(m.function()), Count: count}, m.pdu[2:])
	case m.function() == identifyFunction:
		return "identifies itself"
	default:
		return "confirms " + m.span().String()
	}
}

// values lists the first of a span's values that data holds.
func values(span device.Span, data []byte) string {
	held := len(data) / 2
	if span.Table.IsBit() {
		held = 8 * len(data)
	}
	count := min(span.Count, held)
	span.Count = min(count, shownValues)
	text := fmt.Sprint(span.Words(data))
	if text = text[1 : len(text)-1]; count > shownValues {
		text += fmt.Sprintf(" and %d more", count-shownValues)
	}
	return text
}
