package cli

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"pollard/internal/text"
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

// runFor runs a command that has no end of its own, so that neither Ctrl-C nor
// the end of its time, if it is given one, is a failure.
func runFor(ctx context.Context, length durationFlag, run func(context.Context) error) error {
	if length > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(length))
		defer cancel()
	}
	if err := run(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// say prints a sentence for people, wrapped to the terminal.
func (a *app) say(format string, args ...any) {
	for _, line := range wrap(text.Printable(fmt.Sprintf(format, args...)), a.width) {
		fmt.Fprintln(a.stdout, line)
	}
}
