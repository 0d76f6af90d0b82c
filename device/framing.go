package device

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"

	"github.com/goburrow/modbus"
)

const (
	maxPDU        = 253
	mbapSize      = 7 // the header of Modbus TCP, up to the unit id
	maxASCIIFrame = 1 + 2*(1+maxPDU+1) + 2

	exceptionFlag = 0x80
	funcIdentify  = 43
	meiIdentify   = 14
)

// shape says what the bytes at some place in the input are.
type shape uint8

const (
	noFrame      shape = iota
	partFrame          // the beginning of a reply
	damagedFrame       // as long as its header says, with a wrong checksum
	wholeFrame
)

// reply is a received frame, or as much of one as has come.
type reply struct {
	shape       shape
	size        int // of the frame, unless it is a part
	transaction uint16
	unit        uint8
	pdu         []byte // at least the function code
	frame       []byte // once it is taken as the reply
}

// framer wraps requests and finds replies in one framing. The packager computes
// every header and checksum; the framer keeps from it what would make it panic.
type framer struct {
	modbus.Packager
	framing  Framing
	unit     *uint8                  // the packager's
	outgoing modbus.ProtocolDataUnit // reused by each request
}

func newFramer(framing Framing) framer {
	switch framing {
	case RTU:
		handler := new(modbus.RTUClientHandler)
		return framer{Packager: handler, framing: framing, unit: &handler.SlaveId}
	case ASCII:
		handler := new(modbus.ASCIIClientHandler)
		return framer{Packager: handler, framing: framing, unit: &handler.SlaveId}
	default:
		handler := new(modbus.TCPClientHandler)
		return framer{Packager: handler, framing: TCP, unit: &handler.SlaveId}
	}
}

// Verify passes every frame. A frame gets to the client only after stricter
// checks than the packager's, which knows nothing of tolerated ids.
func (*framer) Verify(_, _ []byte) error { return nil }

// cut reads the reply that begins at input[0]. Its end is found by its length,
// never by silence, since adapters and networks deliver in bursts.
func (f *framer) cut(input []byte) reply {
	switch f.framing {
	case RTU:
		return f.cutRTU(input)
	case ASCII:
		return f.cutASCII(input)
	default:
		return cutTCP(input)
	}
}

func (f *framer) cutRTU(input []byte) reply {
	if len(input) < 2 {
		return reply{}
	}
	size := pduSize(input[1:])
	if size == 0 {
		return reply{}
	}
	r := reply{shape: partFrame, size: 1 + size + 2, unit: input[0], pdu: input[1:min(1+size, len(input))]}
	if len(input) >= r.size {
		r.shape = f.check(input[:r.size])
	}
	return r
}

func (f *framer) cutASCII(input []byte) reply {
	if input[0] != ':' {
		return reply{}
	}
	digits, _, ended := bytes.Cut(input[1:min(len(input), maxASCIIFrame)], []byte("\r\n"))
	if !ended {
		return reply{} // no frame can hide in another here, so a part needs no care
	}
	body, err := hex.AppendDecode(nil, digits)
	if err != nil || len(body) < 4 {
		return reply{}
	}
	r := reply{size: 1 + len(digits) + 2, unit: body[0], pdu: body[1 : len(body)-1]}
	if pduSize(r.pdu) != len(r.pdu) {
		return reply{}
	}
	r.shape = f.check(input[:r.size])
	return r
}

func (f *framer) check(frame []byte) shape {
	if _, err := f.Decode(frame); err != nil {
		return damagedFrame
	}
	return wholeFrame
}

// cutTCP also finds a frame damaged if what follows it is no frame. With no
// checksum, that is the only sign that it was cut short and ends in other bytes.
func cutTCP(input []byte) reply {
	r := cutMBAP(input)
	if r.shape == wholeFrame && r.size < len(input) && cutMBAP(input[r.size:]).shape == noFrame {
		r.shape = damagedFrame
	}
	return r
}

func cutMBAP(input []byte) reply {
	if len(input) < mbapSize+2 || binary.BigEndian.Uint16(input[2:]) != 0 {
		return reply{}
	}
	size := int(binary.BigEndian.Uint16(input[4:])) - 1
	if size < 2 || size > maxPDU {
		return reply{}
	}
	r := reply{
		shape:       partFrame,
		size:        mbapSize + size,
		transaction: binary.BigEndian.Uint16(input),
		unit:        input[mbapSize-1],
		pdu:         input[mbapSize:min(mbapSize+size, len(input))],
	}
	if len(input) >= r.size {
		r.shape = wholeFrame
	}
	if own := pduSize(r.pdu); own != size && (r.shape == wholeFrame || r.pdu[0] != funcIdentify) {
		return reply{}
	}
	return r
}

// pduSize returns the size of the reply PDU that begins with head, or 0 if none
// does. While head is too short to tell, the size is more than len(head).
func pduSize(head []byte) int {
	size := 0
	switch function := head[0]; {
	case function&exceptionFlag != 0:
		size = 2
	case function >= modbus.FuncCodeReadCoils && function <= modbus.FuncCodeReadInputRegisters:
		if size = 2; len(head) > 1 {
			size += int(head[1])
		}
	case isWrite(function):
		size = 5
	case function == funcIdentify:
		size = identitySize(head)
	}
	if size > maxPDU {
		return 0
	}
	return size
}

func isWrite(function byte) bool {
	switch function {
	case modbus.FuncCodeWriteSingleCoil, modbus.FuncCodeWriteSingleRegister,
		modbus.FuncCodeWriteMultipleCoils, modbus.FuncCodeWriteMultipleRegisters:
		return true
	}
	return false
}
