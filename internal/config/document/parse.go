package document

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/BurntSushi/toml"
)

// Parse returns all that can be read of a document, and every problem with the
// rest. A key whose value cannot be read has a Broken node.
func Parse(file, text string) (*Node, []Problem) {
	p := parser{text: withoutLoneReturns(text), file: &file}
	root := p.node("", Table, 1)
	if at := strings.IndexByte(p.text, 0); at >= 0 {
		p.report(1+strings.Count(p.text[:at], "\n"),
			"the file holds zero bytes, so it is damaged or is not text: restore it, or save it again as plain text")
		root.Kind = Broken
		return root, p.problems
	}
	table := root
	for st := range statements(p.text) {
		if st.problem != nil {
			p.problems = append(p.problems, *st.problem)
		}
		if st.header {
			table = p.open(root, st)
		} else if st.keys != nil {
			p.assign(table, st)
		}
		if p.excess != nil {
			p.report(st.line, p.excess.Error())
			root.Kind = Broken
		}
		if p.excess != nil || len(p.problems) >= MaxProblems {
			break
		}
	}
	return root, p.problems
}

// ParseValue reads text that is one TOML value and nothing else.
func ParseValue(text string) (*Node, error) {
	s := scanner{text: text}
	v, err := s.value(1)
	if s.skipSpace(); err == nil && s.at < len(text) {
		err = s.surplus(statement{})
	}
	if err != nil {
		return nil, errors.New(explain(text, err))
	}
	p := parser{text: text, file: new(string)}
	node := p.decode(v)
	if len(p.problems) > 0 {
		return nil, errors.New(p.problems[0].Message)
	}
	return node, nil
}

type parser struct {
	text     string
	file     *string
	problems []Problem
	common   map[string]string
	tables   int
	excess   error // a limit that has been passed, which ends the reading
}

// own returns a copy of a key or a value, which would otherwise keep the whole
// text alive. The first ones are shared, since most come again and again.
func (p *parser) own(s string) string {
	const most = 1024
	if known, ok := p.common[s]; ok {
		return known
	}
	if s = strings.Clone(s); p.common == nil {
		p.common = map[string]string{}
	}
	if len(p.common) < most {
		p.common[s] = s
	}
	return s
}

func (p *parser) report(line int, message string) {
	p.problems = append(p.problems, Problem{line, message})
}

func (p *parser) node(key string, kind Kind, line int) *Node {
	if kind == Table {
		if p.tables++; p.tables > maxTables {
			p.excess = errManyTables
		}
	}
	return &Node{Key: p.own(key), Kind: kind, File: p.file, Line: int32(line)}
}

func (p *parser) add(table, member *Node) {
	table.add(member)
	if len(table.Items) > maxMembers {
		p.excess = errCrowded
	}
}

// descend returns the table at keys, making what is missing. If something else
// is in the way, it returns a table that belongs to nothing.
func (p *parser) descend(table *Node, keys Path, line int) *Node {
	for _, key := range keys {
		next := table.member(key)
		switch {
		case next == nil:
			next = p.node(key, Table, line)
			p.add(table, next)
		case next.Kind == List && !next.declared:
			next = next.Items[len(next.Items)-1]
		case next.Kind != Table:
			if next.Kind != Broken {
				p.reportTwice(line, next)
			}
			return p.node(key, Table, line)
		}
		table = next
	}
	return table
}

func (p *parser) reportTwice(line int, first *Node) {
	p.report(line, fmt.Sprintf("%s is already defined on line %d: remove or rename one of the two", Path{first.Key}, first.Line))
}

// open returns the table that a heading begins.
func (p *parser) open(root *Node, st statement) *Node {
	if st.keys == nil {
		return p.node("", Table, st.line)
	}
	last := len(st.keys) - 1
	parent, table := p.descend(root, st.keys[:last], st.line), p.node(st.keys[last], Table, st.line)
	table.declared = true
	switch old := parent.member(table.Key); {
	case old == nil && st.listed:
		list := p.node(table.Key, List, st.line)
		list.Items = []*Node{table}
		p.add(parent, list)
	case old == nil:
		p.add(parent, table)
	case st.listed && old.Kind == List && !old.declared:
		old.Items = append(old.Items, table)
	case !st.listed && old.Kind == Table && !old.declared:
		old.declared, old.Line = true, table.Line
		return old
	default:
		p.reportTwice(st.line, old)
	}
	return table
}

func (p *parser) assign(table *Node, st statement) {
	if st.problem != nil {
		p.put(table, st.keys, p.node("", Broken, st.line))
	} else {
		p.put(table, st.keys, p.decode(st.value))
	}
}

func (p *parser) put(table *Node, keys Path, node *Node) {
	last := len(keys) - 1
	table = p.descend(table, keys[:last], int(node.Line))
	node.Key, node.declared = p.own(keys[last]), true
	if old := table.member(node.Key); old == nil {
		p.add(table, node)
	} else if node.Kind != Broken {
		p.reportTwice(int(node.Line), old)
	}
}

// decode returns a value's tree, with a Broken node for each part that is at fault.
func (p *parser) decode(v value) *Node {
	switch v.open {
	case '{':
		table := p.node("", Table, v.line)
		table.Items = make([]*Node, 0, len(v.pairs))
		for _, member := range v.pairs {
			p.put(table, member.keys, p.decode(member.value))
		}
		return table
	case '[':
		list := p.node("", List, v.line)
		list.Items = make([]*Node, len(v.items))
		for i, item := range v.items {
			list.Items[i] = p.decode(item)
		}
		return list
	}
	word := p.text[v.start:v.end]
	kind, text := scalar(word)
	if kind == Broken {
		p.report(v.line, explain(word, whyRefused(word)))
	}
	node := p.node("", kind, v.line)
	node.Text, node.hex = p.own(text), kind == Integer && strings.HasPrefix(word, "0x")
	return node
}

// scalar returns the kind and the text of a single value, or Broken. The library
// judges all but the plainest spellings, since each call of it makes 2 KB of garbage.
func scalar(word string) (Kind, string) {
	switch whole, fraction, _ := strings.Cut(word, "."); {
	case word == "true" || word == "false":
		return Bool, word
	case isPlainString(word):
		return String, word[1 : len(word)-1]
	case isPlainInteger(word):
		return Integer, word
	case isPlainInteger(whole) && isDigits(fraction):
		return Float, word
	}
	var holder map[string]any
	if _, err := toml.Decode("v = "+strings.ReplaceAll(word, "\r\n", "\n"), &holder); err != nil {
		return Broken, ""
	}
	switch v := holder["v"].(type) {
	case string:
		return String, v
	case int64:
		return Integer, strconv.FormatInt(v, 10)
	case float64:
		if math.IsNaN(v) {
			return Float, "nan"
		}
		return Float, strings.ReplaceAll(word, "_", "")
	default:
		return Date, word
	}
}

// isPlainString reports whether a word is in double quotes, with nothing between them to unescape.
func isPlainString(word string) bool {
	return word[0] == '"' && !strings.ContainsFunc(word[1:len(word)-1], func(r rune) bool {
		return r == '"' || r == '\\' || r == utf8.RuneError || unicode.IsControl(r)
	})
}

func isPlainInteger(word string) bool {
	const longest = 18 // digits that always fit
	return len(word) <= longest && isDigits(word) && (word[0] != '0' || word == "0")
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
