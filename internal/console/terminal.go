package console

import (
	"io"
	"strings"
	"unicode"
)

// Size is a screen's size in characters.
type Size struct{ Columns, Rows int }

// usualSize is assumed of a serial line, which cannot tell its own.
func usualSize() Size { return Size{Columns: 80, Rows: 24} }

// terminal is the far end of a line in raw mode.
type terminal struct {
	keys *keyboard
	out  io.Writer
	size func() Size // Rows is 0 where nobody is there to turn a page
}

// send writes s as it is. A line that fails is noticed by the keyboard.
func (t *terminal) send(s string) {
	if s != "" {
		_, _ = io.WriteString(t.out, s)
	}
}

// say shows lines of text, wrapped to fit.
func (t *terminal) say(text string) {
	for _, row := range rows(text, t.size().Columns) {
		t.send(row + "\r\n")
	}
}

// rows returns text in plain ASCII, wrapped to a width.
func rows(text string, width int) []string {
	var all []string
	for line := range strings.Lines(text) {
		all = append(all, fold(plain(strings.TrimRight(line, "\r\n")), 0, width)...)
	}
	return all
}

// fold splits a line of ASCII that begins at a column into rows of a width, at
// spaces if it can. The rows of a command or a setting, which the user may copy,
// end in the backslash that joins them again.
func fold(line string, column, width int) []string {
	first, rest, _ := strings.Cut(strings.TrimLeft(line, " "), " ")
	toCopy := column == 0 && (first == "pollard" || strings.HasPrefix(rest, "= {"))
	var folded []string
	for ; column+len(line) > width; column = 0 {
		room := max(width-column, 0)
		if toCopy {
			room--
		}
		end := strings.LastIndexByte(line[:room], ' ') + 1
		if end < room/3 || !toCopy && line[room] == ' ' {
			end = room
		}
		switch row, rest := line[:end], line[end:]; {
		case toCopy:
			folded, line = append(folded, row+`\`), rest
		case column == 0 && strings.TrimSpace(row) == "": // a long word gives up its indent
			line = strings.TrimLeft(rest, " ")
		default:
			folded, line = append(folded, strings.TrimRight(row, " ")), strings.TrimLeft(rest, " ")
		}
	}
	return append(folded, line)
}

// plain returns one line of text in printable ASCII. What a sign gains by being
// spelled out is taken from the next gap between columns, so that tables stay aligned.
func plain(line string) string {
	var b strings.Builder
	gained := 0
	for at, r := range line {
		switch word := spelledOut(r); {
		case r == '\t':
			b.WriteString("  ")
		case word != "":
			b.WriteString(word)
			gained += len(word) - 1
		case gained > 0 && strings.HasPrefix(line[at:], "   "):
			gained--
		default:
			b.WriteRune(cell(r))
		}
	}
	return b.String()
}

// spelledOut returns the ASCII for a sign that no one character is like, or "".
func spelledOut(r rune) string {
	switch r {
	case '\u00b0':
		return "deg"
	case '\u00b1':
		return "+/-"
	case '\u00df':
		return "ss"
	case '\u03a9', '\u2126':
		return "Ohm"
	default:
		return ""
	}
}

// cell returns the printable ASCII character that is most like r.
func cell(r rune) rune {
	const latin1 = " !cL?Y|S\"ca\"--r-o+23'uP.,1o\"????" + // from U+00A0
		"AAAAAAACEEEEIIIIDNOOOOOxOUUUUYTs" + "aaaaaaaceeeeiiiidnooooo/ouuuuyty"
	switch {
	case r >= ' ' && r <= '~':
		return r
	case r >= 0xa0 && r <= 0xff:
		return rune(latin1[r-0xa0])
	case r == '\u03bc':
		return 'u'
	case r == '\u2212' || unicode.Is(unicode.Pd, r):
		return '-'
	default:
		return '?'
	}
}
