package config

import (
	"fmt"
	"strings"

	"pollard/internal/config/document"
)

// nearest returns the name that word is most likely a slip for, and how many
// letters apart they are.
func nearest(word string, names []string) (best string, apart int) {
	const longest = 40 // letters compared
	plain := func(s string) string { return strings.ToLower(strings.ReplaceAll(s[:min(len(s), longest)], "-", "_")) }
	word, apart = plain(word), longest+1
	for _, name := range names {
		other := plain(name)
		d := distance(word, other)
		if min(len(word), len(other)) >= 4 && (strings.Contains(word, other) || strings.Contains(other, word)) {
			d = min(d, 2)
		}
		if d < apart {
			best, apart = name, d
		}
	}
	return best, apart
}

// isSlip reports whether that many letters can be a slip of the finger in word.
func isSlip(word string, apart int) bool { return apart <= min(len(word)/2, 2+len(word)/8) }

// distance counts the letters to insert, delete, replace or swap to turn a into b.
func distance(a, b string) int {
	width := len(b) + 1
	rows := make([]int, 3*width)
	before, above, row := rows[:width], rows[width:2*width], rows[2*width:]
	for j := range above {
		above[j] = j
	}
	for i := range len(a) {
		row[0] = i + 1
		for j := range len(b) {
			cost := above[j]
			if a[i] != b[j] {
				cost++
			}
			row[j+1] = min(cost, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], before[j-1]+1)
			}
		}
		before, above, row = above, row, before
	}
	return above[len(b)]
}

// advise offers the name that word is a slip for, or else the other advice.
func advise(word string, names []string, otherwise string) string {
	const compared = 300 // keeps a file full of errors from taking quadratic time
	if best, apart := nearest(word, names[:min(len(names), compared)]); best != "" && isSlip(word, apart) {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return otherwise
}

// lookUp returns the table of a section that a value names. If there is none it
// says so, and returns nil.
func (l *loader) lookUp(section, what string, name *document.Node) *document.Node {
	tables := l.root.Get(section)
	found := tables.Get(name.Text)
	if found == nil && !tables.Is(document.Broken) && !l.full() {
		heading := fmt.Sprintf("define it as [%s]", document.Path{section, name.Text})
		l.fail(name, "there is no %s %.200q: %s", what, name.Text, advise(name.Text, keysOf(tables), heading))
	}
	if !found.Is(document.Table) || name.Kind == document.Broken {
		return nil
	}
	return found
}

func keysOf(table *document.Node) []string {
	keys := make([]string, len(table.Members()))
	for i, member := range table.Members() {
		keys[i] = member.Key
	}
	return keys
}
