package document

import (
	"errors"
	"fmt"
	"strings"
)

// Parse returns all that can be read of a document, and every problem with the
// rest. A key whose value cannot be read has a Broken node.
//
// A tree takes many times the memory of its text, so the caller can end the
// reading early. goOn, which may be nil, is asked after each heading, each key's
// value and each list within a list. It must not keep the path.
func Parse(file, text string, goOn func(Path, *Node) bool) (*Node, []Problem) {
	p := parser{file: &file, goOn: goOn, path: make(Path, 0, MaxDepth)}
	root := p.node("", Table, 1)
	text = withoutLoneReturns(text)
	if before, _, found := strings.Cut(text, "\x00"); found {
		p.report(1+strings.Count(before, "\n"),
			"the file holds zero bytes, so it is damaged or is not text: restore it, or save it again as plain text")
		root.Kind = Broken
		return root, p.problems
	}
	table := root
	for st := range statements(text) {
		if st.problem != nil {
			p.problems = append(p.problems, *st.problem)
		}
		switch {
		case st.header:
			table, p.path = p.open(root, st), append(p.path[:0], st.keys...)
			p.ask(table)
		case st.problem == nil:
			p.assign(table, st.pair)
		case st.keys != nil:
			p.put(table, st.keys, p.node("", Broken, st.line))
		}
		if p.excess != nil {
			p.report(st.line, p.excess.Error())
			root.Kind = Broken
		}
		if p.done() {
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
	p := parser{file: new(string)}
	node := p.decode(v)
	if len(p.problems) > 0 {
		return nil, errors.New(p.problems[0].Message)
	}
	return node, nil
}

// parser builds a tree from statements.
type parser struct {
	file     *string
	goOn     func(Path, *Node) bool
	path     Path // of what is being read
	problems []Problem
	common   map[string]string // see own
	tables   int
	excess   error // a limit that has been passed
	stopped  bool  // by goOn
}

func (p *parser) ask(node *Node) {
	p.stopped = p.stopped || p.goOn != nil && !p.goOn(p.path, node)
}

// done reports whether the reading is to end here.
func (p *parser) done() bool { return p.stopped || p.excess != nil || len(p.problems) >= MaxProblems }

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

func (p *parser) assign(table *Node, member pair) {
	p.path = append(p.path, member.keys...)
	node := p.decode(member.value)
	p.ask(node)
	p.path = p.path[:len(p.path)-len(member.keys)]
	p.put(table, member.keys, node)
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
	switch {
	case v.isTable():
		table := p.node("", Table, v.line)
		table.Items = make([]*Node, 0, 4) // as many as most tags have
		for member := range v.members() {
			if p.assign(table, member); p.done() {
				break
			}
		}
		return table
	case v.isList():
		list := p.node("", List, v.line)
		for member := range v.members() {
			item := p.decode(member.value)
			if list.Items = append(list.Items, item); item.Kind == List {
				p.ask(item)
			}
			if p.done() {
				break
			}
		}
		return list
	}
	word := v.text()
	kind, text := scalar(word)
	if kind == Broken {
		p.report(v.line, explain(word, whyRefused(word)))
	}
	node := p.node("", kind, v.line)
	node.Text, node.hex = p.own(text), kind == Integer && strings.HasPrefix(word, "0x")
	return node
}
