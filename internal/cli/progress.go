package cli

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// progress shows how a long command is getting on: in one line of a terminal,
// which it rewrites, and otherwise in a new line now and then. A quick command
// shows nothing.
type progress struct {
	out      io.Writer
	terminal bool
	last     time.Time
	width    int // of the line on the terminal
}

func (a *app) newProgress() *progress {
	return &progress{out: a.stderr, terminal: a.width > 0, last: time.Now()}
}

func (p *progress) show(text string) {
	switch since := time.Since(p.last); {
	case p.terminal && since >= 500*time.Millisecond:
		fmt.Fprintf(p.out, "\r%-*s", p.width, text)
		p.last, p.width = time.Now(), len(text)
	case since >= 2*time.Second:
		fmt.Fprintln(p.out, text)
		p.last = time.Now()
	}
}

// clear makes room for other output.
func (p *progress) clear() {
	if p.width > 0 {
		fmt.Fprintf(p.out, "\r%s\r", strings.Repeat(" ", p.width))
		p.width = 0
	}
}
