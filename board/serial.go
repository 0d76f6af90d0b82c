package board

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"go.bug.st/serial"
)

// Serial is a serial line's speed and character format.
type Serial struct {
	Baud   int
	Format Format
}

// Format is a character's data bits, parity and stop bits, as in "8E1". The
// zero Format is "8N1".
type Format string

// RS485 is the kernel's RS-485 mode, in which RTS drives the transmitter.
type RS485 struct {
	Enabled       bool
	RTSLow        bool // RTS is low, not high, while sending
	Before, After time.Duration
}

// ParseFormat reads a format as manuals spell it: "8E1", "8e1" or "8-E-1".
func ParseFormat(text string) (Format, error) {
	format := Format(strings.Map(func(r rune) rune {
		if strings.ContainsRune(" -,/", r) {
			return -1
		}
		return r
	}, strings.ToUpper(text)))
	if !format.valid() {
		return "", fmt.Errorf(`%.20q is not a serial format: give data bits (7, 8), parity (N, E, O) and stop bits (1, 2), as in "8E1"`, text)
	}
	return format, nil
}

func (f Format) valid() bool {
	return len(f) == 3 && (f[0] == '7' || f[0] == '8') &&
		(f[1] == 'N' || f[1] == 'E' || f[1] == 'O') && (f[2] == '1' || f[2] == '2')
}

func (s Serial) format() Format { return cmp.Or(s.Format, "8N1") }

// String returns the setting as in "9600 8N1".
func (s Serial) String() string { return fmt.Sprintf("%d %s", s.Baud, s.format()) }

func (s Serial) valid() bool { return s.Baud > 0 && s.format().valid() }

// CharTime returns how long one character takes on the wire, or 0 for a line
// that has no speed.
func (s Serial) CharTime() time.Duration {
	if !s.valid() {
		return 0
	}
	f := s.format()
	bits := 1 + f[0] - '0' + f[2] - '0'
	if f[1] != 'N' {
		bits++
	}
	return time.Duration(bits) * time.Second / time.Duration(s.Baud)
}

func (s Serial) mode() (*serial.Mode, error) {
	if !s.valid() {
		return nil, fmt.Errorf("%s is not a serial setting: use one such as 9600 8N1", s)
	}
	f := s.format()
	mode := &serial.Mode{BaudRate: s.Baud, DataBits: int(f[0] - '0')}
	switch f[1] {
	case 'E':
		mode.Parity = serial.EvenParity
	case 'O':
		mode.Parity = serial.OddParity
	}
	if f[2] == '2' {
		mode.StopBits = serial.TwoStopBits
	}
	return mode, nil
}
