package config

import (
	"slices"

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

// These return a changed copy of a rule; its fields say what each means.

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
		return !r.overflows(value) &&
			!slices.ContainsFunc(value.Items, func(item *document.Node) bool { return item.Kind == document.List || !r.takes(item) })
	default:
		return r.check != nil && r.check(value) == nil
	}
}

// overflows reports whether a value lists more raw values than "invalid" takes.
func (r *rule) overflows(value *document.Node) bool {
	return r.name == "invalid" && len(itemsOf(value)) > maxInvalid
}
