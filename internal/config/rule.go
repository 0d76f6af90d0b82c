package config

import (
	"fmt"
	"slices"
	"strings"

	"pollard/internal/config/document"
)

// rule says what a key may hold: a single value, a table, or either.
type rule struct {
	name     string
	check    func(*document.Node) error // of anything but a table; nil if only a table will do
	keys     []rule                     // of a table with fixed keys
	each     *rule                      // of the members of a table whose keys the user chooses
	checkKey func(string) error         // of those keys
	fallback string                     // the default, spelled as a Node's Text

	textual bool // its single value is a string, so a command may leave out the quotes
	list    bool // it takes a list of such values, or one alone
	expands bool // ${...} is replaced in all strings under it

	mask       func(*document.Node) string // returns what may be shown of a secret; nil for other values
	secretKeys bool                        // a secret may be given as a key of its table by mistake
}

func table(name string, keys ...rule) rule { return rule{name: name, keys: keys} }

func named(name string, each rule) rule { return rule{name: name, each: &each, checkKey: checkName} }

func (r rule) or(fallback string) rule                       { r.fallback = fallback; return r }
func (r rule) orTable(keys ...rule) rule                     { r.keys = keys; return r }
func (r rule) listed() rule                                  { r.list = true; return r }
func (r rule) expanded() rule                                { r.expands = true; return r }
func (r rule) namedBy(check func(string) error) rule         { r.checkKey = check; return r }
func (r rule) shownAs(mask func(*document.Node) string) rule { r.mask = mask; return r }
func (r rule) withSecretKeys() rule                          { r.secretKeys = true; return r }

// member returns the rule of a key in r's table, or nil. r may be nil.
func (r *rule) member(key string) *rule {
	switch {
	case r == nil:
		return nil
	case r.each != nil:
		return r.each
	default:
		return ruleOf(r.keys, key)
	}
}

// at returns the rule of the key at a path below r, or nil.
func (r *rule) at(path ...string) *rule {
	for _, key := range path {
		r = r.member(key)
	}
	return r
}

func ruleOf(keys []rule, name string) *rule {
	for i := range keys {
		if keys[i].name == name {
			return &keys[i]
		}
	}
	return nil
}

// takes reports whether a value may stand under r, which may be nil. It does not
// look into tables.
func (r *rule) takes(value *document.Node) bool {
	switch {
	case r == nil:
		return false
	case value.Kind == document.Table:
		return r.keys != nil || r.each != nil
	case r.list && value.Kind == document.List:
		return (r.name != "invalid" || len(value.Items) <= maxInvalid) &&
			!slices.ContainsFunc(value.Items, func(item *document.Node) bool { return item.Kind == document.List || !r.takes(item) })
	default:
		return r.check != nil && r.check(value) == nil
	}
}

// checkTable holds a table's members against r, and marks those that fail Broken.
func (l *loader) checkTable(table *document.Node, r *rule, path document.Path) {
	for _, member := range table.Items {
		inner := r.member(member.Key)
		switch {
		case l.full():
			member.Kind = document.Broken
		case inner == nil:
			l.refuse(member, unknownKey(member, r, path))
		default:
			if r.checkKey != nil && !r.secretKeys { // its message would quote the key
				if err := r.checkKey(member.Key); err != nil {
					l.fail(member, "%v", err)
				}
			}
			l.checkValue(member, inner, append(path, member.Key))
		}
	}
}

func (l *loader) checkValue(node *document.Node, r *rule, path document.Path) {
	items := []*document.Node{node}
	if r.list {
		items = itemsOf(node)
	}
	for _, item := range items {
		switch {
		case item.Kind == document.Broken:
		case item.Kind == document.Table && (r.keys != nil || r.each != nil):
			l.checkTable(item, r, path)
		case r.check == nil:
			l.refuse(item, needsTable(r, path))
		case item.Kind == document.String && schema.member(path[0]).expands && !l.expand(item):
		default:
			if err := r.check(item); err != nil {
				l.refuse(item, subject(safePath(path)[len(path)-1], err))
			}
		}
	}
}

func (l *loader) refuse(node *document.Node, message string) {
	l.fail(node, "%s", message)
	node.Kind = document.Broken
}

// subject joins a key and what is wrong with its value into one sentence.
func subject(key string, err error) string {
	switch message := err.Error(); {
	case key == hidden:
		return "a header " + message
	case strings.HasPrefix(message, "must "):
		return key + " " + message
	case strings.HasPrefix(message, key+" ") || strings.HasPrefix(message, "unknown "+key):
		return message
	default:
		return key + ": " + message
	}
}

func needsTable(r *rule, path document.Path) string {
	name := path[len(path)-1]
	switch {
	case r.name == "" && path[len(path)-2] == "tags":
		return fmt.Sprintf(`the tag %q must be a table: write %s = { address = "holding:0" }`, name, document.Path{name})
	case r.name == "console":
		return "console must be a table: write it as in " + consoleExample
	case r.name == "labels":
		return `labels must be a table: write it as in { 0 = "off", 1 = "on" }`
	case r.each != nil && r.each.keys != nil && r.name != "tags":
		return fmt.Sprintf("%s must be a table of names: begin each with [%s.NAME], in single brackets", name, path)
	default:
		return fmt.Sprintf("%s must be a table: write [%s] in single brackets, or %s = { key = value }", name, path, document.Path{name})
	}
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
