package sim

import (
	"pollard/device"
	"pollard/internal/protocol"
	"pollard/internal/version"
)

// answer returns the reply to a request, or nil for silence.
func (u *Unit) answer(request protocol.PDU, now moment) protocol.PDU {
	u.mu.Lock() // Simulate may add to Wide
	span, refusal := device.CheckRequest(request, u.Wide)
	u.mu.Unlock()
	switch {
	case request[0] == protocol.FuncIdentify:
		return u.answerIdentify(request)
	case !request.IsRead() && !request.IsWrite():
		return refuse(request, device.IllegalFunction)
	case refusal != 0:
		return refuse(request, refusal)
	}
	if request.IsRead() {
		return u.answerRead(request, span, now)
	}
	return u.answerWrite(request, span, now)
}

func refuse(request protocol.PDU, why device.Exception) protocol.PDU {
	return request.Refusal(uint8(why))
}

func (u *Unit) answerRead(request protocol.PDU, span device.Span, now moment) protocol.PDU {
	if now.has(OffByOne) {
		span.Start++
	}
	limit, limited := now.fault(Limit)
	switch {
	case !u.serves(span, now), limited && !span.Table.IsBit() && span.Count > limit.Registers:
		return refuse(request, device.IllegalAddress)
	case now.has(SilentHoles) && !u.holds(span):
		return nil
	}
	data := u.read(span, now)
	return append([]byte{request[0], byte(len(data))}, data...)
}

func (u *Unit) serves(span device.Span, now moment) bool {
	return span.End() <= 1<<16 && (!now.has(Holes) || u.holds(span))
}

func (u *Unit) answerWrite(request protocol.PDU, span device.Span, now moment) protocol.PDU {
	if !u.serves(span, now) {
		return refuse(request, device.IllegalAddress)
	}
	u.Set(span.Table, span.Start, span.Words(request.WrittenData())...)
	return request[:protocol.ShortPDU]
}

// answerIdentify gives the three basic objects: vendor, product and revision.
func (u *Unit) answerIdentify(request protocol.PDU) protocol.PDU {
	const basic = 1
	if len(request) != request.SizeAsRequest() || request[1] != protocol.MEIIdentify {
		return refuse(request, device.IllegalFunction)
	}
	product := "simulator"
	if len(u.Names) > 0 {
		product = "simulated " + u.Names[0]
	}
	reply := []byte{protocol.FuncIdentify, protocol.MEIIdentify, request[2], basic, 0, 0, 3}
	for id, object := range []string{"Pollard", product, version.Name()} {
		object = object[:min(len(object), 64)]
		reply = append(append(reply, byte(id), byte(len(object))), object...)
	}
	return reply
}
