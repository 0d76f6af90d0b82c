// Package document reads and edits TOML text in place.
//
// The TOML library knows no positions, stops at the first error, and needs
// about 3 KB a tag to parse a whole file. So this package cuts a file into its
// statements, noting where every key and value lies, and has the library parse
// single values only. No message quotes a value, since any may be a secret.
package document

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// The limits of a document.
const (
	MaxDepth    = 16   // keys and brackets around a value
	MaxName     = 200  // bytes of one key
	MaxProblems = 1000 // reading stops after these
	maxItems    = 10_000
	maxMembers  = 50_000         // of one table
	maxTables   = 4 * maxMembers // of a file: its tags with their labels, and its devices
	maxValues   = 1_000_000
)

// span is a range of a document's bytes.
type span struct{ start, end int }

// value is where a value lies. Its parts are not kept, but scanned again when
// they are wanted, so that passing over a value takes no memory.
type value struct {
	span
	document string // the scanner's text
	line     int
}

func (v value) text() string { return v.document[v.start:v.end] }

// members yields an inline table's pairs, or a list's items as pairs without keys.
func (v value) members() iter.Seq[pair] {
	return func(yield func(pair) bool) {
		s := scanner{text: v.document, at: v.start, line: v.line}
		_ = s.bracketed(0, yield) // it has been scanned once without an error
	}
}

// pairs returns an inline table's members, and nothing for any other value.
func (v value) pairs() []pair {
	if !v.isTable() {
		return nil
	}
	return slices.Collect(v.members())
}

func (v value) isTable() bool { return v.document[v.start] == '{' }
func (v value) isList() bool  { return v.document[v.start] == '[' }

// pair is `keys = value`.
type pair struct {
	keys  Path
	key   span
	value value
}

// statement is a header or a pair. Its span is whole lines.
type statement struct {
	span
	pair         // a header has keys alone; none if they cannot be read
	line    int  // the first
	header  bool // [keys]
	listed  bool // [[keys]]
	problem *Problem
}

// scanner finds statements. Its text has no lone carriage returns.
type scanner struct {
	text     string
	at, line int
	depth    int // of the header in force
	values   int
}

// statements yields a document's statements, damaged ones too.
func statements(text string) iter.Seq[statement] {
	return func(yield func(statement) bool) {
		s := scanner{text: withoutLoneReturns(text), line: 1}
		for problems := 0; problems < MaxProblems && s.values <= maxValues; {
			if s.skipLines(); s.at == len(s.text) {
				return
			}
			next := s.statement()
			if next.problem != nil {
				problems++
			}
			if !yield(next) {
				return
			}
		}
	}
}

// withoutLoneReturns turns the line ends of old Macs and of terminals into line
// feeds, which moves no byte.
func withoutLoneReturns(text string) string {
	if strings.Count(text, "\r") == strings.Count(text, "\r\n") {
		return text
	}
	return strings.NewReplacer("\r\n", "\r\n", "\r", "\n").Replace(text)
}

func (s *scanner) statement() statement {
	st := statement{line: s.line, header: s.peek() == '['}
	st.start = strings.LastIndexByte(s.text[:s.at], '\n') + 1
	var err error
	if st.header {
		err = s.header(&st)
	} else {
		st.pair, err = s.pair(s.depth)
	}
	if s.skipSpace(); err == nil && !s.atLineEnd() {
		err = s.surplus(st)
	}
	if err != nil {
		s.recoverFrom(&st, err)
		return st
	}
	s.at = lineEnd(s.text, s.at)
	s.line++
	st.end = s.at
	return st
}

func (s *scanner) header(st *statement) error {
	s.at++
	st.listed = s.take('[')
	keys, key, err := s.keys(0)
	s.depth = len(keys)
	switch {
	case err != nil:
		return err
	case s.take(']') && (!st.listed || s.take(']')):
	case s.atLineEnd():
		err = errors.New("the heading is not closed: end it with ]")
	default:
		return errOddName
	}
	st.keys, st.key = keys, key
	return err
}

func (s *scanner) pair(depth int) (p pair, err error) {
	if p.keys, p.key, err = s.keys(depth); err != nil {
		return pair{}, err
	}
	switch {
	case s.take('='):
		p.value, err = s.value(depth + len(p.keys))
		return p, err
	case s.afterDecimalComma(p.key.start):
		return p, errDecimalComma
	case s.atLineEnd() || strings.IndexByte(`:"',}`, s.peek()) >= 0 || !strings.Contains(s.restOfLine(), "="):
		return p, errNotSetting
	default:
		return pair{}, errOddName
	}
}

// keys reads a dotted key and the space after it.
func (s *scanner) keys(depth int) (keys Path, where span, err error) {
	s.skipSpace()
	where.start = s.at
	for more := true; more; more = s.take('.') {
		if depth+len(keys) >= MaxDepth {
			return nil, where, errTooDeep
		}
		s.skipSpace()
		key, err := s.key()
		if err != nil {
			return nil, where, err
		}
		if len(key) > MaxName {
			return nil, where, fmt.Errorf("a name is longer than %d bytes: shorten it", MaxName)
		}
		keys, where.end = append(keys, key), s.at
		s.skipSpace()
	}
	return keys, where, nil
}

func (s *scanner) key() (string, error) {
	start := s.at
	if c := s.peek(); c == '"' || c == '\'' {
		if err := s.quoted(); err != nil {
			return "", err
		}
		kind, key := scalar(s.text[start:s.at])
		if kind == Broken {
			return "", whyRefused(s.text[start:s.at])
		}
		return key, nil
	}
	for isBare(s.peek()) {
		s.at++
	}
	switch {
	case s.at > start:
		return s.text[start:s.at], nil
	case s.peek() == ';' || s.peek() == '/':
		return "", errComment
	case s.peek() >= 0x80:
		return "", errOddName
	default:
		return "", errNotSetting
	}
}

func isBare(c byte) bool {
	return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '_' || c == '-'
}

func (s *scanner) value(depth int) (v value, err error) {
	s.skipSpace()
	v.start, v.document, v.line = s.at, s.text, s.line
	if s.values++; s.values > maxValues {
		return v, fmt.Errorf("the file holds more than %d values: use templates", maxValues)
	}
	switch s.peek() {
	case '"', '\'':
		err = s.quoted()
	case '[', '{':
		err = s.bracketed(depth, func(pair) bool { return true })
	default:
		err = s.word()
	}
	v.end = s.at
	return v, err
}

// word passes over a value without quotes. The library will judge it.
func (s *scanner) word() error {
	rest := s.text[s.at:]
	if end := strings.IndexAny(rest, ",]}#\n"); end >= 0 {
		rest = rest[:end]
	}
	word := strings.TrimRight(rest, " \t\r")
	if word == "" {
		return errors.New("a value is missing: write one, or remove the key")
	}
	s.at += len(word)
	return nil
}

func (s *scanner) quoted() error {
	end, closed := stringEnd(s.text, s.at)
	if !closed {
		return errors.New("a text is not closed: end it with the quote that it begins with")
	}
	s.line += strings.Count(s.text[s.at:end], "\n")
	s.at = end
	return nil
}

// stringEnd returns the end of the string that opens at start or, if it is not
// closed, where the search ended.
func stringEnd(text string, start int) (end int, closed bool) {
	quote := text[start : start+1]
	if rest := text[start:]; strings.HasPrefix(rest, `"""`) || strings.HasPrefix(rest, "'''") {
		quote = rest[:3]
	}
	for at := start + len(quote); at < len(text); at++ {
		switch {
		case text[at] == '\n' && len(quote) == 1:
			return at, false
		case text[at] == '\\' && quote[0] == '"' && !strings.HasPrefix(text[at+1:], "\n"):
			at++
		case strings.HasPrefix(text[at:], quote):
			for len(quote) == 3 && strings.HasPrefix(text[at+1:], quote) {
				at++ // a long string may end in quotes of its own
			}
			return at + len(quote), true
		}
	}
	return len(text), false
}

// bracketed reads a list or an inline table, for as long as yield wants more members.
func (s *scanner) bracketed(depth int, yield func(pair) bool) error {
	if depth >= MaxDepth {
		return errTooDeep
	}
	isTable, closing := s.peek() == '{', byte(']')
	if isTable {
		closing = '}'
	}
	s.at++
	for count := 0; ; count++ {
		if s.skipLines(); s.take(closing) {
			return nil
		}
		var member pair
		var err error
		switch {
		case isTable && count == maxMembers:
			err = errCrowded
		case isTable:
			member, err = s.pair(depth)
		case count == maxItems:
			err = fmt.Errorf("a list has more than %d items: shorten it", maxItems)
		default:
			member.value, err = s.value(depth + 1)
		}
		if err != nil || !yield(member) {
			return err
		}
		if s.skipLines(); !s.take(',') && s.peek() != closing {
			return fmt.Errorf("a comma or the closing %c is missing: add it", closing)
		}
	}
}

// peek returns the next byte. The text ends as a line does.
func (s *scanner) peek() byte {
	if s.at == len(s.text) {
		return '\n'
	}
	return s.text[s.at]
}

func (s *scanner) take(c byte) bool {
	found := s.peek() == c
	if found {
		s.at++
	}
	return found
}

func (s *scanner) atLineEnd() bool { return s.peek() == '\n' || s.peek() == '#' }

func (s *scanner) restOfLine() string { return s.text[s.at:lineEnd(s.text, s.at)] }

func (s *scanner) skipSpace() {
	for c := s.peek(); c == ' ' || c == '\t' || c == '\r'; c = s.peek() {
		s.at++
	}
}

// skipLines passes over space, comments and line ends.
func (s *scanner) skipLines() {
	for s.skipSpace(); s.at < len(s.text) && s.atLineEnd(); s.skipSpace() {
		if s.at = lineEnd(s.text, s.at); s.text[s.at-1] == '\n' {
			s.line++
		}
	}
}

// lineEnd returns where the line after the one at `at` begins.
func lineEnd(text string, at int) int {
	if i := strings.IndexByte(text[at:], '\n'); i >= 0 {
		return at + i + 1
	}
	return len(text)
}
