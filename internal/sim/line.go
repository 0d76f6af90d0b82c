package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/goburrow/modbus"

	"pollard/board"
	"pollard/device"
)

// Options describe a line.
type Options struct {
	Framing device.Framing // empty: TCP on a listener, RTU on a terminal
	Serial  board.Serial   // the speed that replies are paced at; zero for none
	Faults  []Fault
	Seed    uint64 // of the choice of requests that a fault strikes
}

// Line is the units behind one port or host. It is safe for concurrent use.
type Line struct {
	framing device.Framing
	serial  board.Serial
	units   []*Unit
	began   time.Time

	mu       sync.Mutex
	faults   []Fault
	random   *rand.Rand
	requests int
}

// NewLine returns a line, to be served by Listen or Plug.
func NewLine(options Options, units ...*Unit) *Line {
	return &Line{
		framing: options.Framing,
		serial:  options.Serial,
		units:   units,
		began:   time.Now(),
		faults:  options.Faults,
		random:  rand.New(rand.NewPCG(options.Seed, 0)),
	}
}

// SetFaults replaces the line's faults from the next request on.
func (l *Line) SetFaults(faults ...Fault) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.faults = faults
}

// Requests returns how many requests the line has heard, answered or not.
func (l *Line) Requests() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.requests
}

// hear counts a request, and returns the unit it is for, if there is one.
func (l *Line) hear(id uint8) *Unit {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.requests++
	if i := slices.IndexFunc(l.units, func(u *Unit) bool { return u.ID == id }); i >= 0 {
		return l.units[i]
	}
	return nil
}

// now draws the faults that strike a unit at present or, given nil, any unit.
func (l *Line) now(unit *Unit) moment {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := moment{elapsed: time.Since(l.began)}
	for _, f := range l.faults {
		switch {
		case unit != nil && f.Device != "" && !slices.Contains(unit.Names, f.Device):
		case f.Spell > 0 && now.elapsed/f.Spell%2 == 0:
		case f.Share > 0 && l.random.Float64() >= f.Share:
		default:
			now.faults = append(now.faults, f)
		}
	}
	return now
}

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
