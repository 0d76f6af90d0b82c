package tag

import (
	"slices"
	"unicode/utf8"
)

// Globs selects tags by name. In a glob, * stands for any text and ? for one
// character; all else is literal, since names may hold brackets and slashes.
type Globs []string

// Match reports whether any glob matches name. No globs match every name.
func (g Globs) Match(name string) bool {
	return len(g) == 0 || slices.ContainsFunc(g, func(glob string) bool { return match(glob, name) })
}

func match(glob, name string) bool {
	star, retry := -1, 0 // where to resume in glob and name if the latest * must take more
	g := 0
	for n := 0; n < len(name); {
		switch {
		case g < len(glob) && glob[g] == '*':
			g++
			star, retry = g, n
		case g < len(glob) && glob[g] == '?':
			g, n = g+1, n+runeSize(name[n:])
		case g < len(glob) && glob[g] == name[n]:
			g, n = g+1, n+1
		case star >= 0:
			retry += runeSize(name[retry:])
			g, n = star, retry
		default:
			return false
		}
	}
	for g < len(glob) && glob[g] == '*' {
		g++
	}
	return g == len(glob)
}

func runeSize(s string) int {
	_, size := utf8.DecodeRuneInString(s)
	return size
}
