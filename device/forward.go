package device

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/goburrow/modbus"

	"pollard/internal/protocol"
)

// CheckRequest applies a server's checks in the standard's order: the function, then
// the quantity and the byte count, then the address. It returns the addresses that
// the request writes or, failing that, reads, and the exception if one is due.
func CheckRequest(request protocol.PDU, wide Wide) (Span, Exception) {
	switch size := request.SizeAsRequest(); {
	case size == 0, request[0] == protocol.FuncIdentify && len(request) > 1 && request[1] != protocol.MEIIdentify:
		return Span{}, IllegalFunction
	case size != len(request) || size > protocol.MaxPDU:
		return Span{}, IllegalValue
	case request[0] == modbus.FuncCodeMaskWriteRegister:
		return Span{Table: Holding, Start: int(binary.BigEndian.Uint16(request[1:])), Count: 1}, 0
	case request[0] == modbus.FuncCodeReadWriteMultipleRegisters: // it holds a read and a write, each laid out as usual
		_, onRead := CheckRequest(append(protocol.PDU{modbus.FuncCodeReadHoldingRegisters}, request[1:protocol.ShortPDU]...), nil)
		span, onWrite := CheckRequest(append(protocol.PDU{modbus.FuncCodeWriteMultipleRegisters}, request[protocol.ShortPDU:]...), nil)
		return span, max(onRead, onWrite)
	case !request.IsRead() && !request.IsWrite():
		return Span{}, 0
	}
	table, start, count := request.Addresses()
	span := Span{Table: Table(table), Start: start, Count: count}
	if count < 1 || count > span.MaxCount() {
		return span, IllegalValue
	}
	span, err := wide.Mark(span)
	switch {
	case count > span.MaxCount(), request.IsWrite() && !fitsWrite(request, span):
		return span, IllegalValue
	case err != nil || span.End() > tableSize:
		return span, IllegalAddress
	}
	return span, 0
}

func fitsWrite(request protocol.PDU, span Span) bool {
	data := request.WrittenData()
	switch {
	case span.Table == Holding:
		return len(data) == span.DataSize() && span.WordCount() <= MaxWrittenRegisters
	case request.IsSingleWrite():
		return string(data) == "\xFF\x00" || string(data) == "\x00\x00"
	default:
		return len(data) == span.DataSize() && span.Count <= MaxWrittenBits
	}
}

// TryFindEcho readies the line for a request whose reply is a copy of it. If nothing has yet
// shown whether the adapter echoes, it reads span, which shows that whatever the unit does.
// It fails only if it could not ask.
func (c *Conn) TryFindEcho(ctx context.Context, u Unit, request protocol.PDU, span Span) error {
	known := c.framer.isTCP() || c.line.Echo || c.echoFor > 0 || c.link.transport != nil && c.link.echoTried
	if known || !request.IsSingleWrite() && request[0] != modbus.FuncCodeMaskWriteRegister {
		return nil
	}
	before := c.counts.Requests
	if _, err := c.TryRead(ctx, u, span, false); c.counts.Requests == before || errors.Is(err, ErrNoConnection) {
		return err
	}
	return nil
}

// TryForward sends another master's request, for which CheckRequest has given span, and
// returns the reply without the unit's quirks. It is held like TryRead, and a request
// that may write is never sent twice.
func (c *Conn) TryForward(ctx context.Context, u Unit, request protocol.PDU, span Span) (protocol.PDU, error) {
	if request.IsRead() {
		data, err := c.TryRead(ctx, u, span, false)
		if err != nil {
			return nil, err
		}
		return append(protocol.PDU{request[0], byte(len(data))}, data...), nil
	}
	r, err := c.exchange(ctx, c.encode(u, request[0], request[1:]...))
	return bytes.Clone(r.PDU), err
}

// Answered reports whether a request that ended with err got a valid reply from the
// device itself, be it a refusal.
func Answered(err error) bool {
	exception, refused := errors.AsType[Exception](err)
	return err == nil || refused && !exception.Unreachable()
}
