package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"pollard/internal/text"
)

// output is where a command's results go. It remembers its first error, which
// fails the command, so only a command without an end has to check its writes.
type output struct {
	to  io.Writer
	err error
}

func (o *output) Write(p []byte) (int, error) {
	n, err := o.to.Write(p)
	o.err = cmp.Or(o.err, err)
	return n, err
}

// printJSON prints v as one line.
func (a *app) printJSON(v any) error { return json.NewEncoder(&a.stdout).Encode(v) }

// say prints a line of results, in which any text is safe.
func (a *app) say(format string, args ...any) {
	fmt.Fprintln(&a.stdout, a.fit(fmt.Sprintf(format, args...), ""))
}

// note writes the lines of an error, a warning or a remark to standard error.
func (a *app) note(message string) {
	for line := range strings.Lines(message) {
		fmt.Fprintln(a.stderr, a.fit(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  "), "  "))
	}
}

// fit makes a line printable and wraps it to the terminal, with an indent for
// the rest. A line that is indented itself is one to copy, and stays whole.
func (a *app) fit(line, indent string) string {
	if line = text.Printable(line); strings.HasPrefix(line, " ") || utf8.RuneCountInString(line) <= a.width {
		return line
	}
	return strings.Join(wrap(line, a.width-len(indent)), "\n"+indent)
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
