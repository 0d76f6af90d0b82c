package importer

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxNameSize leaves room for a suffix and a device's name within a tag's limit.
const maxNameSize = 64

// name returns what the list calls a row.
func (e *entry) name() string {
	name := e.cell(nameRole)
	for _, column := range e.block.names {
		name = cmp.Or(name, e.Cell(column))
	}
	return cmp.Or(name, e.cell(descriptionRole))
}

// Slug makes a name that is easy to type out of any text. It may be empty.
func Slug(text string) string {
	words := strings.FieldsFunc(cut(text, 4*maxNameSize), func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) })
	slug := strings.Join(words, "_")
	if slug != text { // an identifier keeps its case
		slug = strings.ToLower(slug)
	}
	return strings.TrimRight(cut(slug, maxNameSize), "_")
}

// cut shortens s to at most size bytes, between characters.
func cut(s string, size int) string {
	if len(s) <= size {
		return s
	}
	for size > 0 && !utf8.RuneStart(s[size]) {
		size--
	}
	return s[:size]
}

// nameTags gives each tag a name of its own. Those that share one get their
// address added, which stays the same when rows are added to the list.
func nameTags(tags []*tag) {
	counts := map[string]int{}
	for _, t := range tags {
		slug := Slug(t.name)
		if t.description == "" && len(slug) > maxNameSize-utf8.UTFMax { // it was cut
			t.description = t.name
		}
		t.name = slug
		counts[slug]++
	}
	taken := map[string]int{}
	for _, t := range tags {
		if a := t.point.Address; t.name == "" || counts[t.name] > 1 {
			_, place, _ := strings.Cut(a.String(), ":")
			t.name = cmp.Or(t.name, a.Table.String()) + "_" + Slug(place)
		}
		for base := t.name; taken[t.name] > 0; {
			taken[base]++
			t.name = base + "_" + strconv.Itoa(taken[base])
		}
		taken[t.name] = 1
	}
}

// label names one state of an integer.
type label struct {
	value int
	text  string
}

func isLabels(cell string) bool { return parseLabels(cell) != nil }

// parseLabels reads a cell that is nothing but states, such as "0=Off;1=On" or
// "0 - closed, 1 - open".
func parseLabels(cell string) (labels []label) {
	const mostLabels = 256
	if strings.HasPrefix(cell, "{") { // JSON
		cell = strings.TrimSpace(strings.ReplaceAll(strings.Trim(cell, "{}"), `"`, ""))
	}
	if cell == "" || cell[0] < '0' || cell[0] > '9' {
		return nil
	}
	words := strings.Fields(strings.NewReplacer("=", " = ", ":", " = ", " - ", " = ", ";", " ", ",", " ", "|", " ").Replace(cell))
	for i := 0; i < len(words); i++ {
		value, err := strconv.ParseUint(words[i], 10, 31)
		switch n := len(labels); {
		case err == nil && i+1 < len(words) && words[i+1] == "=":
			if n == mostLabels || slices.ContainsFunc(labels, func(l label) bool { return l.value == int(value) }) {
				return nil
			}
			labels = append(labels, label{value: int(value)})
			i++
		case n == 0:
			return nil
		case len(labels[n-1].text) < maxTextSize:
			labels[n-1].text = strings.TrimSpace(labels[n-1].text + " " + words[i])
		}
	}
	if slices.ContainsFunc(labels, func(l label) bool { return !strings.ContainsFunc(l.text, unicode.IsLetter) }) {
		return nil
	}
	return labels
}

// setLabels takes the states of a plain integer from wherever the row has them.
func (t *tag) setLabels() {
	if !t.point.Type.IsInteger() || !t.isUnscaled() {
		return
	}
	for _, r := range []role{labelsRole, unitRole, minRole, descriptionRole} {
		if labels := parseLabels(t.cell(r)); len(labels) > 1 {
			if t.labels = labels; r == descriptionRole {
				t.description = ""
			}
			return
		}
	}
}
