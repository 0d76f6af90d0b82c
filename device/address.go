package device

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// tableSize is how many addresses a table has.
const tableSize = 1 << 16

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

// String returns the table's name in an address.
func (t Table) String() string {
	switch t {
	case Coil:
		return "coil"
	case Discrete:
		return "discrete"
	case Holding:
		return "holding"
	case Input:
		return "input"
	default:
		return "table" + strconv.Itoa(int(t))
	}
}

// Span is a run of registers or bits, numbered from 0 as on the wire.
type Span struct {
	Table Table
	Start int
	Count int
}

// End returns the first address after the span.
func (s Span) End() int { return s.Start + s.Count }

// Contains reports whether all of inner lies in s.
func (s Span) Contains(inner Span) bool {
	return s.Table == inner.Table && s.Start <= inner.Start && inner.End() <= s.End()
}

// Compare orders spans by table, start and count.
func (s Span) Compare(other Span) int {
	return cmp.Or(cmp.Compare(s.Table, other.Table), cmp.Compare(s.Start, other.Start), cmp.Compare(s.Count, other.Count))
}

// DataSize returns how many bytes hold the span's registers or bits.
func (s Span) DataSize() int {
	if s.Table.IsBit() {
		return (s.Count + 7) / 8
	}
	return 2 * s.Count
}

// Words returns the span's registers, or its bits as 0 and 1, out of data as a
// read returns it.
func (s Span) Words(data []byte) []uint16 {
	words := make([]uint16, s.Count)
	for i := range words {
		if s.Table.IsBit() {
			words[i] = uint16(data[i/8] >> (i % 8) & 1)
		} else {
			words[i] = binary.BigEndian.Uint16(data[2*i:])
		}
	}
	return words
}

// String returns the span as in "holding:0-49", or "holding:7" if it is one address.
func (s Span) String() string {
	start := Address{Table: s.Table, Offset: s.Start}.String()
	if s.Count <= 1 {
		return start
	}
	return start + "-" + strconv.Itoa(s.End()-1)
}

// ParseSpan reads an inclusive range, as in "holding:0-49" or "40001-40050", or
// a single address. first is as for ParseAddress.
func ParseSpan(text string, first int) (Span, error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	if table, _, named := strings.Cut(from, ":"); named && !strings.Contains(to, ":") {
		to = table + ":" + to
	}
	low, err := parseLocation(from, first)
	if err != nil {
		return Span{}, fmt.Errorf("range %.40q: %w", text, err)
	}
	high, err := parseLocation(to, first)
	if err != nil {
		return Span{}, fmt.Errorf("range %.40q: %w", text, err)
	}
	if high.Table != low.Table || high.Offset < low.Offset {
		return Span{}, fmt.Errorf(`range %.40q must run upwards within one table, as in "holding:0-49"`, text)
	}
	return Span{Table: low.Table, Start: low.Offset, Count: high.Offset - low.Offset + 1}, nil
}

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

// String returns the address as in "holding:4" or "holding:4.8-15", counted from 0.
func (a Address) String() string {
	text := a.Table.String() + ":" + strconv.Itoa(a.Offset)
	switch a.Pick {
	case PickBit:
		return fmt.Sprintf("%s.%d", text, a.LowBit)
	case PickBits:
		return fmt.Sprintf("%s.%d-%d", text, a.LowBit, a.HighBit)
	default:
		return text
	}
}

// ParseAddress reads "holding:N" and its like, where N is decimal or 0x hex and
// counts from first (0 or 1), or a manual's reference of five or six digits,
// which always counts from 1. Either may end in ".B" or ".A-B" to pick bits.
func ParseAddress(text string, first int) (Address, error) {
	location, bits, picks := strings.Cut(text, ".")
	address, err := parseLocation(location, first)
	if err == nil && picks {
		err = address.parseBits(strings.TrimSpace(bits))
	}
	if err != nil {
		return Address{}, fmt.Errorf("address %.40q: %w", text, err)
	}
	return address, nil
}

func parseLocation(text string, first int) (Address, error) {
	name, number, named := strings.Cut(strings.ToLower(text), ":")
	name, number = strings.TrimSpace(name), strings.TrimSpace(number)
	if !named {
		return parseReference(name)
	}
	table := Coil
	for table.String() != name {
		if table++; table > Input {
			return Address{}, errors.New("the table must be holding, input, coil or discrete")
		}
	}
	n, ok := parseOffset(number)
	switch {
	case ok && n < first:
		return Address{}, errors.New("with first = 1 the lowest number is 1; use first = 0 if the manual counts from 0")
	case !ok || n-first >= tableSize:
		return Address{}, fmt.Errorf("%s: must be followed by a number from %d to %d", table, first, tableSize-1+first)
	}
	return Address{Table: table, Offset: n - first}, nil
}

// parseReference reads the form of manuals: a digit for the table, then four or
// five that count from 1.
func parseReference(text string) (Address, error) {
	n, ok := parseOffset(text)
	if !ok {
		return Address{}, errors.New(`write a table and a number, as in "holding:100", or a reference such as "40101"`)
	}
	if (len(text) == 5 || len(text) == 6) && !strings.HasPrefix(text, "0x") {
		table, known := map[byte]Table{'0': Coil, '1': Discrete, '3': Input, '4': Holding}[text[0]]
		if number, _ := parseOffset(text[1:]); known && number >= 1 && number <= tableSize {
			return Address{Table: table, Offset: number - 1}, nil
		}
	}
	switch {
	case n >= tableSize:
		return Address{}, errors.New(`a reference is 0, 1, 3 or 4 for the table, then 0001 to 65536, as in "40001"`)
	case n == 0:
		return Address{}, errors.New(`it names no table; write "holding:0", "input:0", "coil:0" or "discrete:0"`)
	default:
		return Address{}, fmt.Errorf(`it names no table; write "holding:%d" or "input:%[1]d", `+
			`or "holding:%d" or "input:%[2]d" if the manual counts from 1`, n, n-1)
	}
}

// parseOffset reads a decimal or 0x number. Leading zeros do not make it octal.
func parseOffset(text string) (int, bool) {
	base := 10
	if digits, hex := strings.CutPrefix(text, "0x"); hex {
		text, base = digits, 16
	}
	n, err := strconv.ParseUint(text, base, 31)
	return int(n), err == nil
}

func (a *Address) parseBits(text string) error {
	if a.Table.IsBit() {
		return fmt.Errorf("a %s is a single bit; leave out what follows the dot", a.Table)
	}
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	low, lowErr := strconv.ParseUint(from, 10, 6)
	high, highErr := strconv.ParseUint(to, 10, 6)
	switch {
	case lowErr != nil || highErr != nil:
		return errors.New(`bits are numbered 0 to 63, as in ".3" or ".8-15"`)
	case high < low:
		return fmt.Errorf(`write the lower bit first: ".%d-%d"`, high, low)
	case isRange:
		a.Pick, a.LowBit, a.HighBit = PickBits, uint8(low), uint8(high)
	default:
		a.Pick, a.LowBit = PickBit, uint8(low)
	}
	return nil
}
