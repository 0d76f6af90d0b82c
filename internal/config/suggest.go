package config

import (
	"fmt"
	"slices"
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

func keysOf(table *document.Node) []string {
	keys := make([]string, len(table.Members()))
	for i, member := range table.Members() {
		keys[i] = member.Key
	}
	return keys
}

// synonyms are other tools' words for our keys.
var synonyms = [...][2]string{
	{"slave", "unit_id"}, {"slave_id", "unit_id"}, {"id", "unit_id"}, {"unit", "unit_id"}, {"address", "unit_id"},
	{"ip", "host"}, {"speed", "baud"}, {"parity", "format"}, {"stop_bits", "format"}, {"data_bits", "format"},
	{"register", "address"}, {"factor", "scale"}, {"multiplier", "scale"}, {"gain", "scale"},
	{"endian", "order"}, {"endianness", "order"}, {"swap", "order"}, {"registers", "tags"},
	{"interval", "group"}, {"poll_interval", "group"}, {"period", "interval"}, {"rate", "interval"},
	{"device", "port"}, {"protocol", "framing"}, {"mode", "framing"}, {"user", "username"}, {"bus", "buses"},
}

// unknownKey says what a key that r's table does not have was likely meant to be.
func unknownKey(node *document.Node, r *rule, path document.Path) string {
	names := make([]string, len(r.keys))
	for i := range r.keys {
		names[i] = r.keys[i].name
	}
	best, apart := nearest(node.Key, names)
	for _, pair := range synonyms {
		if strings.EqualFold(node.Key, pair[0]) && slices.Contains(names, pair[1]) {
			best, apart = pair[1], 0
		}
	}
	unknown := fmt.Sprintf("unknown key %q", node.Key)
	if len(path) > 0 {
		unknown += fmt.Sprintf(" in [%s]", path)
	}
	switch homes := homesOf(node.Key); {
	case apart <= 1 && isSlip(node.Key, apart):
	case node.Get("address") != nil && len(path) > 2:
		return unknown + `: a tag's name with a dot needs quotes, as in "flow.rate"`
	case node.Get("address") != nil:
		return unknown + ": a tag belongs under [devices.NAME.tags]"
	case node.Key == "include":
		return unknown + ": move it to the top of the file, above the first heading"
	case len(homes) > 0:
		return unknown + ": it belongs in " + strings.Join(homes, " or ")
	case !isSlip(node.Key, apart) && node.File == nil: // typed in a command
		return fmt.Sprintf("%s: the nearest key is %q", unknown, best)
	case !isSlip(node.Key, apart):
		return fmt.Sprintf("%s: remove it; the nearest key is %q", unknown, best)
	}
	return fmt.Sprintf("%s: did you mean %q?", unknown, best)
}

// homesOf returns the first few tables that have a key of that name.
func homesOf(key string) (homes []string) {
	if ruleOf(tagKeys, key) != nil {
		homes = append(homes, "a tag")
	}
	for _, section := range schema.keys {
		if section.each.member(key) != nil {
			homes = append(homes, "["+section.name+".NAME]")
		} else if ruleOf(section.keys, key) != nil {
			homes = append(homes, "["+section.name+"]")
		}
	}
	return homes[:min(len(homes), 3)]
}
