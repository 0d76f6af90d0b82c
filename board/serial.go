package board

import "time"

// Serial is a serial line's speed and character format.
type Serial struct {
	Baud   int
	Format Format
}

// Format is a character's data bits, parity and stop bits, as in "8E1".
type Format string

// RS485 is the kernel's RS-485 mode, in which RTS drives the transmitter.
type RS485 struct {
	Enabled       bool
	RTSLow        bool // RTS is low, not high, while sending
	Before, After time.Duration
}
