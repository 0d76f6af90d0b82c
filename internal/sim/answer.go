package sim

import (
	"encoding/binary"

	"github.com/goburrow/modbus"

	"pollard/device"
	"pollard/internal/version"
)

const identifyFunction = 43

// answer returns the reply to a request, both from the function code on, or nil
// for silence.
func (u *Unit) answer(request []byte, now moment) []byte {
	switch function := request[0]; function {
	case modbus.FuncCodeReadCoils, modbus.FuncCodeReadDiscreteInputs,
		modbus.FuncCodeReadHoldingRegisters, modbus.FuncCodeReadInputRegisters:
		return u.answerRead(request, now)
	case modbus.FuncCodeWriteSingleCoil, modbus.FuncCodeWriteMultipleCoils:
		return u.answerWrite(device.Coil, request, now)
	case modbus.FuncCodeWriteSingleRegister, modbus.FuncCodeWriteMultipleRegisters:
		return u.answerWrite(device.Holding, request, now)
	case identifyFunction:
		return u.answerIdentify(request)
	default:
		return refuse(request, modbus.ExceptionCodeIllegalFunction)
	}
}

func refuse(request []byte, exception byte) []byte { return []byte{request[0] | 0x80, exception} }

func spanOf(table device.Table, request []byte) device.Span {
	return device.Span{
		Table: table,
		Start: int(binary.BigEndian.Uint16(request[1:])),
		Count: int(binary.BigEndian.Uint16(request[3:])),
	}
}

func (u *Unit) answerRead(request []byte, now moment) []byte {
	if len(request) != 5 {
		return refuse(request, modbus.ExceptionCodeIllegalDataValue)
	}
	span := spanOf(device.Table(request[0]), request)
	if span.Count < 1 || span.DataSize() > 250 {
		return refuse(request, modbus.ExceptionCodeIllegalDataValue)
	}
	if now.has(OffByOne) {
		span.Start++
	}
	limit, limited := now.fault(Limit)
	switch {
	case !u.serves(span, now), limited && !span.Table.IsBit() && span.Count > limit.Registers:
		return refuse(request, modbus.ExceptionCodeIllegalDataAddress)
	case now.has(SilentHoles) && !u.holds(span):
		return nil
	}
	data := u.read(span, now)
	return append([]byte{request[0], byte(len(data))}, data...)
}

func (u *Unit) serves(span device.Span, now moment) bool {
	return span.End() <= 1<<16 && (!now.has(Holes) || u.holds(span))
}

func (u *Unit) answerWrite(table device.Table, request []byte, now moment) []byte {
	span, values := parseWrite(table, request)
	switch {
	case len(values) == 0:
		return refuse(request, modbus.ExceptionCodeIllegalDataValue)
	case !u.serves(span, now):
		return refuse(request, modbus.ExceptionCodeIllegalDataAddress)
	}
	u.Set(table, span.Start, values...)
	return request[:5]
}

// parseWrite returns no values for a request that is not well formed.
func parseWrite(table device.Table, request []byte) (device.Span, []uint16) {
	if len(request) < 5 {
		return device.Span{}, nil
	}
	span := spanOf(table, request)
	if request[0] >= modbus.FuncCodeWriteMultipleCoils {
		if size := span.DataSize(); len(request) != 6+size || int(request[5]) != size {
			return span, nil
		}
		return span, span.Words(request[6:])
	}
	value := uint16(span.Count)
	span.Count = 1
	switch {
	case len(request) != 5, table == device.Coil && value != 0 && value != 0xFF00:
		return span, nil
	case table == device.Coil:
		value >>= 15
	}
	return span, []uint16{value}
}

// answerIdentify gives the three basic objects: vendor, product and revision.
func (u *Unit) answerIdentify(request []byte) []byte {
	const readIdentification, basic = 14, 1
	if len(request) != 4 || request[1] != readIdentification {
		return refuse(request, modbus.ExceptionCodeIllegalFunction)
	}
	product := "simulator"
	if len(u.Names) > 0 {
		product = "simulated " + u.Names[0]
	}
	reply := []byte{identifyFunction, readIdentification, request[2], basic, 0, 0, 3}
	for id, object := range []string{"Pollard", product, version.Name()} {
		object = object[:min(len(object), 64)]
		reply = append(append(reply, byte(id), byte(len(object))), object...)
	}
	return reply
}
