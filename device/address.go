package device

// Table is one of a device's four address spaces. Its number is the function
// code that reads it.
type Table uint8

// The tables.
const (
	Coil Table = iota + 1
	Discrete
	Holding
	Input
)

// IsBit reports whether the table holds bits rather than registers.
func (t Table) IsBit() bool { return t == Coil || t == Discrete }

// Span is a run of registers or bits, numbered from 0 as on the wire.
type Span struct {
	Table Table
	Start int
	Count int
}

// End returns the first address after the span.
func (s Span) End() int { return s.Start + s.Count }

// Address says where a value begins and, optionally, which of its bits are meant.
type Address struct {
	Table   Table
	Offset  int
	Pick    Pick
	LowBit  uint8 // with PickBit and PickBits
	HighBit uint8 // with PickBits
}

// Pick says how much of a value an address means.
type Pick uint8

// An address means the whole value, one bit as a boolean, or several as a number.
const (
	PickAll Pick = iota
	PickBit
	PickBits
)
