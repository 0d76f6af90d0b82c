package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"pollard/internal/text"
)

// printJSON writes v as one line.
func printJSON[T any](w io.Writer, v T) error { return json.NewEncoder(w).Encode(v) }

// say prints a sentence for people, wrapped to the terminal.
func (a *app) say(format string, args ...any) {
	for _, line := range wrap(text.Printable(fmt.Sprintf(format, args...)), a.width) {
		fmt.Fprintln(a.stdout, line)
	}
}

// note writes remarks to standard error, each after a prefix and fitted to a terminal.
func (a *app) note(prefix string, remarks ...string) {
	for _, remark := range remarks {
		a.complain(strings.Join(wrap(prefix+remark, max(a.width-2, 0)), "\n  "))
	}
}

func terminalWidth(file *os.File) int {
	width, _, err := term.GetSize(int(file.Fd()))
	switch {
	case err != nil:
		return 0
	case width == 0: // a serial line does not know
		return 80
	default:
		return width
	}
}

// table is rows of text under a heading.
type table struct {
	rows [][]string
}

func newTable(heading ...string) *table { return &table{rows: [][]string{heading}} }

// add appends a row. Its cells may hold any text.
func (t *table) add(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = text.Printable(cell)
	}
	t.rows = append(t.rows, row)
}

// printTable writes t with its columns aligned. On a terminal the last column
// is wrapped to fit; nothing is cut.
func (a *app) printTable(t *table) error {
	const gap, leastRoom = 2, 20
	var widths []int
	for _, row := range t.rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	out := bufio.NewWriter(a.stdout)
	for _, row := range t.rows {
		var line strings.Builder
		indent := 0
		for i, cell := range row {
			if i < len(row)-1 {
				cell += strings.Repeat(" ", widths[i]+gap-utf8.RuneCountInString(cell))
				indent += widths[i] + gap
			} else if room := a.width - indent; room >= leastRoom {
				cell = strings.Join(wrap(cell, room), "\n"+strings.Repeat(" ", indent))
			}
			line.WriteString(cell)
		}
		_, _ = out.WriteString(strings.TrimRight(line.String(), " ") + "\n") // Flush reports it
	}
	return out.Flush()
}

// wrap breaks s at spaces into lines of at most width characters, where its
// words allow. A width of 0 is unlimited.
func wrap(s string, width int) []string {
	if width <= 0 || utf8.RuneCountInString(s) <= width {
		return []string{s}
	}
	var lines []string
	for word := range strings.FieldsSeq(s) {
		if last := len(lines) - 1; last >= 0 && utf8.RuneCountInString(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
