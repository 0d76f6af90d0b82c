package events

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"
)

const (
	printerLines = 1024
	printerGrace = 300 * time.Millisecond
)

// Printer passes lines to an output that may stall, such as a serial console
// under flow control. Its Write never waits; lines that do not fit are counted.
type Printer struct {
	lines   chan []byte
	done    chan struct{}
	skipped atomic.Int64
}

// NewPrinter starts a printer, which runs until Close.
func NewPrinter(out io.Writer) *Printer {
	p := &Printer{lines: make(chan []byte, printerLines), done: make(chan struct{})}
	go func() {
		defer close(p.done)
		for line := <-p.lines; line != nil; line = <-p.lines {
			_, _ = out.Write(line) // there is nowhere else to complain
			if skipped := p.skipped.Swap(0); skipped > 0 {
				fmt.Fprintf(out, "%d log lines were skipped because the output is slow; see `pollard events`\n", skipped)
			}
		}
	}()
	return p
}

// Write queues one line.
func (p *Printer) Write(line []byte) (int, error) {
	select {
	case p.lines <- append([]byte{}, line...):
	default:
		p.skipped.Add(1)
	}
	return len(line), nil
}

// Close gives the queued lines a moment to be printed.
func (p *Printer) Close() {
	grace := time.After(printerGrace)
	select {
	case p.lines <- nil:
	case <-grace:
		return
	}
	select {
	case <-p.done:
	case <-grace:
	}
}
