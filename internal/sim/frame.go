package sim

import (
	"bytes"
	"encoding/binary"
	"strconv"

	"github.com/goburrow/modbus"

	"pollard/device"
)

// maxFrame is the longest frame of any framing, which is ASCII's.
const maxFrame = 513

// message is a request or a reply without its framing.
type message struct {
	transaction uint16
	unit        uint8
	pdu         []byte // from the function code on
}

// frame returns the message as it goes on the wire.
func (m message) frame(framing device.Framing) []byte {
	if framing == device.TCP {
		header := binary.BigEndian.AppendUint16(nil, m.transaction)
		header = binary.BigEndian.AppendUint32(header, uint32(1+len(m.pdu)))
		return append(append(header, m.unit), m.pdu...)
	}
	frame, _ := packager(framing, m.unit).Encode(&modbus.ProtocolDataUnit{FunctionCode: m.pdu[0], Data: m.pdu[1:]})
	return frame // only an overlong message fails, and is then not sent
}

func packager(framing device.Framing, unit uint8) modbus.Packager {
	if framing == device.ASCII {
		p := new(modbus.ASCIIClientHandler)
		p.SlaveId = unit
		return p
	}
	p := new(modbus.RTUClientHandler)
	p.SlaveId = unit
	return p
}

// cutRequest looks for a request at the start of data, and returns how many
// bytes to drop: none if more must come first. The request has no pdu if those
// bytes were not one.
func cutRequest(framing device.Framing, data []byte) (request message, used int) {
	switch framing {
	case device.TCP:
		return cutTCP(data)
	case device.ASCII:
		return cutASCII(data)
	default:
		return cutRTU(data)
	}
}

func cutTCP(data []byte) (message, int) {
	const header = 6
	if len(data) < header {
		return message{}, 0
	}
	length := binary.BigEndian.Uint32(data[2:]) // with the protocol id, which is 0
	if length < 2 || length > 254 {
		return message{}, len(data)
	}
	end := header + int(length)
	if len(data) < end {
		return message{}, 0
	}
	return message{binary.BigEndian.Uint16(data), data[header], bytes.Clone(data[header+1 : end])}, end
}

func cutASCII(data []byte) (message, int) {
	end := bytes.IndexByte(data, '\n') + 1
	if end == 0 && len(data) >= maxFrame {
		return message{}, len(data)
	}
	start := bytes.LastIndexByte(data[:end], ':')
	if start < 0 || end-start < 9 {
		return message{}, end
	}
	pdu, err := packager(device.ASCII, 0).Decode(data[start:end])
	if err != nil {
		return message{}, end
	}
	unit, _ := strconv.ParseUint(string(data[start+1:start+3]), 16, 8) // Decode has checked it
	return message{unit: uint8(unit), pdu: append([]byte{pdu.FunctionCode}, pdu.Data...)}, end
}

func cutRTU(data []byte) (message, int) {
	if len(data) < 4 {
		return message{}, 0
	}
	size := len(data) // all there is, for a function of unknown length
	switch data[1] {
	case 1, 2, 3, 4, 5, 6:
		size = 8
	case modbus.FuncCodeWriteMultipleCoils, modbus.FuncCodeWriteMultipleRegisters:
		if size = 9; len(data) > 6 {
			size += int(data[6])
		}
	case identifyFunction:
		size = 7
	}
	if len(data) < size {
		return message{}, 0
	}
	if _, err := packager(device.RTU, 0).Decode(data[:size]); err != nil {
		return message{}, 1
	}
	return message{unit: data[0], pdu: bytes.Clone(data[1 : size-2])}, size
}
