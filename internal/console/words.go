package console

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// commandLine is a typed line, split into words.
type commandLine struct {
	words []string
	file  string // what follows ">"

	inWord bool // the line ends within its last word
	quote  rune // and within these quotes, if not 0
}

// split divides a line at spaces, minding quotes and backslashes. Unlike a POSIX
// shell it keeps what is in brackets as typed, so that TOML needs no quoting. Its
// words are of use for completion even if it fails.
func split(line string) (commandLine, error) {
	var (
		c        commandLine
		escaped  bool
		verbatim int  // where the bracketed text ends
		redirect = -1 // the number of words before ">"
	)
	add := func(s string) {
		if !c.inWord {
			c.words, c.inWord = append(c.words, ""), true
		}
		c.words[len(c.words)-1] += s
	}
	for i, r := range line {
		switch {
		case escaped || i < verbatim:
			add(string(r))
			escaped = false
		case r == '\\' && (c.quote == 0 || c.quote == '"' && strings.IndexAny(line[i+1:], `"\`) == 0):
			escaped = true
		case c.quote != 0 && r == c.quote:
			c.quote = 0
		case c.quote != 0:
			add(string(r))
		case r == '"' || r == '\'':
			add("")
			c.quote = r
		case r == '[' || r == '{':
			add(string(r))
			verbatim = i + bracketed(line[i:])
		case r == ' ':
			c.inWord = false
		case r == '|':
			return c, errors.New("the console has no pipes: it pages by itself, and most commands take a pattern")
		case r == '>' && redirect >= 0:
			return c, errRedirect
		case r == '>':
			redirect, c.inWord = len(c.words), false
		default:
			add(string(r))
		}
	}
	switch {
	case c.quote != 0:
		return c, fmt.Errorf("a closing %c is missing", c.quote)
	case redirect < 0:
	case redirect == 0 || redirect != len(c.words)-1:
		return c, errRedirect
	default:
		c.words, c.file = c.words[:redirect], c.words[redirect]
	}
	return c, nil
}

// bracketed returns the length of the TOML list or table that text begins with,
// or 0 if it is not closed.
func bracketed(text string) int {
	depth, quote := 0, byte(0)
	for i := 0; i < len(text); i++ {
		switch b := text[i]; {
		case quote == '"' && b == '\\':
			i++
		case quote != 0:
			if b == quote {
				quote = 0
			}
		case b == '"' || b == '\'':
			quote = b
		case b == '[' || b == '{':
			depth++
		case b == ']' || b == '}':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return 0
}

var errRedirect = errors.New("to save what a command prints, type COMMAND > FILE")

// Words returns the arguments of a line that holds one plain command.
func Words(line string) ([]string, error) {
	c, err := split(line)
	if err == nil && c.file != "" {
		err = errors.New("> works only inside the console")
	}
	return withoutProgram(c.words), err
}

// withoutProgram drops what messages and the manual put before a command.
func withoutProgram(words []string) []string {
	for len(words) > 0 && (words[0] == "sudo" || words[0] == "pollard") {
		words = words[1:]
	}
	return words
}

// completion returns what to add to a line so that its last word is as much of
// the fitting choices as they share, and those choices. offer returns the
// choices for a word after the given ones.
func completion(line string, offer func(before []string, partial string) []string) (addition string, choices []string) {
	c, _ := split(line)
	before, partial := c.words, ""
	if c.inWord {
		before, partial = c.words[:len(c.words)-1], c.words[len(c.words)-1]
	}
	shared := ""
	for _, choice := range offer(withoutProgram(before), partial) {
		if !strings.HasPrefix(choice, partial) {
			continue
		}
		if choices == nil {
			shared = choice
		}
		choices, shared = append(choices, choice), sharedPrefix(shared, choice)
	}
	for _, r := range strings.TrimPrefix(shared, partial) {
		if c.quote == 0 && strings.ContainsRune(` "'\>|[{`, r) {
			addition += `\`
		}
		addition += string(r)
	}
	if len(choices) == 1 && c.quote == 0 && !strings.HasSuffix(shared, ".") {
		addition += " "
	}
	return addition, choices
}

// sharedPrefix returns the whole characters that a and b begin with.
func sharedPrefix(a, b string) string {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	for n > 0 && n < len(a) && !utf8.RuneStart(a[n]) {
		n--
	}
	return a[:n]
}

// summarize lists as many choices as a slow line shows in a second.
func summarize(choices []string) string {
	const room = 700
	list := ""
	for i, choice := range choices {
		if len(list) > room {
			return fmt.Sprintf("%s(and %d more)", list, len(choices)-i)
		}
		list += choice + "  "
	}
	return strings.TrimSpace(list)
}
