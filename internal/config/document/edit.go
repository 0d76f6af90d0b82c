package document

import (
	"cmp"
	"errors"
	"slices"
	"strings"
)

// The functions of this file change a document and leave every byte that they
// need not touch as it is. They work on damaged documents too.

// located is a statement with the whole path of its key.
type located struct {
	statement
	table Path // the heading in force
	path  Path // nil if that or the statement's own key cannot be read
}

func locate(text string) []located {
	var (
		all    []located
		table  Path
		orphan bool
	)
	for st := range statements(text) {
		if st.header {
			table, orphan = st.keys, st.keys == nil
		}
		next := located{statement: st, table: table}
		if st.header {
			next.path = table
		} else if !orphan && st.keys != nil {
			next.path = table.With(st.keys...)
		}
		all = append(all, next)
	}
	return all
}

func splice(text string, at span, with string) string { return text[:at.start] + with + text[at.end:] }

// newline returns the line end that a document uses.
func newline(text string) string {
	switch i := strings.IndexAny(text, "\r\n"); {
	case i < 0 || text[i] == '\n':
		return "\n"
	case strings.HasPrefix(text[i:], "\r\n"):
		return "\r\n"
	default:
		return "\r"
	}
}

// insert puts lines, which end in line feeds, at the start of a line or at the end.
func insert(text string, at int, lines string) string {
	if at > 0 && text[at-1] != '\n' && text[at-1] != '\r' {
		lines = "\n" + lines
	}
	return splice(text, span{at, at}, strings.ReplaceAll(lines, "\n", newline(text)))
}

// insertApart is insert with an empty line before.
func insertApart(text string, at int, lines string) string {
	before := strings.TrimSuffix(text[:at], newline(text))
	if before != "" && !strings.HasSuffix(before, newline(text)) {
		lines = "\n" + lines
	}
	return insert(text, at, lines)
}

// Set gives the key at path a value, which is TOML on one line.
func Set(text string, path Path, value string) string {
	all := locate(text)
	for _, st := range all {
		switch {
		case st.path == nil || st.header && !st.listed || !path.HasPrefix(st.path):
		case st.listed:
			return Set(Remove(text, st.path), path, value)
		case st.problem != nil:
			end := st.start + len(strings.TrimRight(text[st.start:st.end], "\r\n"))
			return splice(text, span{st.key.end, end}, " = "+nest(path[len(st.path):], value))
		default:
			return setIn(text, st.value, path[len(st.path):], value)
		}
	}
	if slices.ContainsFunc(all, func(st located) bool { return st.path.HasPrefix(path) }) {
		return Set(Remove(text, path), path, value)
	}
	return add(text, all, path, value)
}

// nest returns value as it stands at path within an inline table.
func nest(path Path, value string) string {
	if len(path) == 0 {
		return value
	}
	return "{ " + path.String() + " = " + value + " }"
}

// setIn sets the key at path within v.
func setIn(text string, v value, path Path, to string) string {
	if len(path) == 0 || !v.isTable() {
		return splice(text, v.span, nest(path, to))
	}
	pairs := v.pairs()
	for _, p := range pairs {
		if path.HasPrefix(p.keys) {
			return setIn(text, p.value, path[len(p.keys):], to)
		}
	}
	if shorter, found := removeIn(text, v, path); found { // dotted keys that lie under it
		s := scanner{text: withoutLoneReturns(shorter), at: v.start}
		v, _ = s.value(0)
		return setIn(shorter, v, path, to)
	}
	member := path.String() + " = " + to
	if len(pairs) == 0 {
		if strings.TrimSpace(text[v.start+1:v.end-1]) == "" {
			return splice(text, v.span, nest(path, to))
		}
		return splice(text, span{v.start + 1, v.start + 1}, " "+member)
	}
	last := pairs[len(pairs)-1]
	if lineStart, alone := startsLine(text, last.key.start); alone {
		member = text[lineStart:last.key.start] + member
		if rest := text[last.value.end:v.end]; strings.ContainsAny(rest, "\r\n") { // keep its comment with it
			at, comma := last.value.end+strings.IndexAny(rest, "\r\n"), ","
			if commaAfter(last) >= 0 {
				member, comma = member+",", ""
			}
			if commaAfter(last) < at {
				return splice(text, span{last.value.end, at}, comma+text[last.value.end:at]+newline(text)+member)
			}
		}
	}
	return splice(text, span{last.value.end, last.value.end}, ", "+path.String()+" = "+to)
}

// startsLine returns the start of the line of at, and whether only space lies between.
func startsLine(text string, at int) (int, bool) {
	start := strings.LastIndexAny(text[:at], "\r\n") + 1
	return start, strings.TrimSpace(text[start:at]) == ""
}

// commaAfter returns where the comma after a member of an inline table is, or -1.
func commaAfter(p pair) int {
	s := scanner{text: p.value.document, at: p.value.end}
	if s.skipLines(); s.peek() == ',' {
		return s.at
	}
	return -1
}

// add writes a key that the document lacks next to the statements that share most of its path.
func add(text string, all []located, path Path, value string) string {
	parent := path[:len(path)-1]
	var (
		sibling *located // the last statement that the key can follow without a heading of its own
		related *located // the last one under the heading that shares most of the path
	)
	for i := range all {
		st := &all[i]
		if st.path == nil {
			continue
		}
		// A table is written either under its own heading, or with dotted keys under an ancestor's.
		dotted := !st.header && st.path.shared(parent) > len(st.table)
		if slices.Equal(st.table, parent) || dotted {
			if sibling == nil || st.path.shared(parent) >= sibling.path.shared(parent) {
				sibling = st
			}
		}
		if n := st.table.shared(path); n > 0 && (related == nil || n >= related.table.shared(path)) {
			related = st
		}
	}
	switch {
	case sibling != nil && (related == nil || related.table.shared(path) <= sibling.path.shared(parent)):
		return insert(text, sibling.end, alignedKey(text, sibling, path[len(sibling.table):].String())+value+"\n")
	case len(parent) == 0:
		return insert(text, topOf(text, all), path.String()+" = "+value+"\n")
	}
	at := len(text)
	if related != nil {
		at = related.end
	}
	return insertApart(text, at, "["+parent.String()+"]\n"+path[len(parent):].String()+" = "+value+"\n")
}

// alignedKey returns `key = `, indented and aligned as a neighbour is.
func alignedKey(text string, neighbour *located, key string) string {
	line := text[neighbour.start:]
	indent := strings.TrimSuffix(line, strings.TrimLeft(line, " \t"))
	if !neighbour.header && neighbour.problem == nil {
		if gap := strings.IndexByte(text[neighbour.key.end:], '='); gap > 1 {
			key += strings.Repeat(" ", max(0, neighbour.key.end-neighbour.key.start+gap-1-len(key)))
		}
	}
	return indent + key + " = "
}

// topOf returns where a key can go that is under no heading: before the first
// statement and the comment that stands directly above that.
func topOf(text string, all []located) int {
	if len(all) == 0 {
		return len(text)
	}
	text = withoutLoneReturns(text)
	at := all[0].start
	for at > 0 && strings.HasPrefix(strings.TrimSpace(lineAround(text, at-1)), "#") {
		at = strings.LastIndexByte(text[:at-1], '\n') + 1
	}
	return at
}

// Remove takes out the key at path with all that lies under it.
func Remove(text string, path Path) string {
	var cuts []span
	inCut := false // the heading in force is going
	for _, st := range locate(text) {
		if st.header {
			inCut = false
		}
		switch {
		case inCut:
			cuts[len(cuts)-1].end = st.end
		case st.path.HasPrefix(path):
			cuts, inCut = append(cuts, st.span), st.header
		case st.path != nil && !st.header && st.problem == nil && path.HasPrefix(st.path):
			if shorter, found := removeIn(text, st.value, path[len(st.path):]); found {
				return Remove(shorter, path)
			}
		}
	}
	var kept []byte
	at, nl := 0, newline(text)
	for _, cut := range cuts {
		kept, at = append(kept, text[at:cut.start]...), cut.end
		// Of the empty lines on both sides, one is enough.
		if rest := text[at:]; rest == "" || strings.HasPrefix(rest, nl) {
			if n := len(kept) - len(nl); n >= len(nl) && string(kept[n-len(nl):]) == nl+nl {
				kept = kept[:n]
			}
		}
	}
	return string(append(kept, text[at:]...))
}

// removeIn takes out one member of an inline table that is at or under path.
func removeIn(text string, v value, path Path) (shorter string, found bool) {
	pairs := v.pairs()
	for i, p := range pairs {
		if !p.keys.HasPrefix(path) {
			if path.HasPrefix(p.keys) {
				return removeIn(text, p.value, path[len(p.keys):])
			}
			continue
		}
		cut := span{p.key.start, p.value.end}
		if comma := commaAfter(p); comma >= 0 {
			text = splice(text, span{comma, comma + 1}, "")
			cut.end = len(text) - len(strings.TrimLeft(text[cut.end:], " \t"))
		} else if i > 0 && strings.Trim(text[pairs[i-1].value.end:cut.start], ", \t") == "" {
			cut.start = pairs[i-1].value.end
		}
		if start, alone := startsLine(text, cut.start); alone && strings.HasPrefix(text[cut.end:], newline(text)) {
			cut = span{start, cut.end + len(newline(text))}
		}
		return splice(text, cut, ""), true
	}
	return text, false
}

// Append adds another document's text, which must begin with a heading.
func Append(text, more string) (string, error) {
	more = strings.ReplaceAll(withoutLoneReturns(more), "\r\n", "\n")
	for first := range statements(more) {
		if first.header {
			return insertApart(text, len(text), strings.Trim(more, "\n")+"\n"), nil
		}
		break
	}
	return "", errors.New("it does not begin with a heading such as [templates.NAME.tags]: add one")
}

// Lines returns a document's lines, each with its line end.
func Lines(text string) []string {
	var lines []string
	for line := range strings.Lines(withoutLoneReturns(text)) {
		lines, text = append(lines, text[:len(line)]), text[len(line):]
	}
	return lines
}

// SetLine replaces a line, counted from 1, or removes it if content is empty.
// It reports whether there is such a line.
func SetLine(text string, number int, content string) (string, bool) {
	lines := Lines(text)
	if number < 1 || number > len(lines) {
		return text, false
	}
	old := lines[number-1]
	if lines[number-1] = content; content != "" {
		lines[number-1] += cmp.Or(old[len(strings.TrimRight(old, "\r\n")):], newline(text))
	}
	return strings.Join(lines, ""), true
}
