package document

import (
	"reflect"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
)

func TestEditsTouchNothingElse(t *testing.T) {
	for _, c := range []struct{ before, key, value, after string }{ // no value: remove
		{"[a]\nb = 1  # one\n", "a.b", "22", "[a]\nb = 22  # one\n"},
		{"a = { b = { c = 1 }, d = 2 } # x\n", "a.b.c", "3", "a = { b = { c = 3 }, d = 2 } # x\n"},
		{"a = { b = 1 }\n", "a.c.d", "2", "a = { b = 1, c.d = 2 }\n"},
		{"a = {}\n", "a.b", "1", "a = { b = 1 }\n"},
		{"a = { b.c = 1, b.d = 2 }\n", "a.b", "3", "a = { b = 3 }\n"},
		{"a = {\n  b = 1, # x\n}\n", "a.c", "2", "a = {\n  b = 1, # x\n  c = 2,\n}\n"},
		{"a = {\n  b = 1 # x\n}\n", "a.c", "2", "a = {\n  b = 1, # x\n  c = 2\n}\n"},
		{"a = true\n", "a.b", "1", "a = { b = 1 }\n"},
		{"[a]\n  b    = 1\n\n# next\n[c]\n", "a.dd", "2", "[a]\n  b    = 1\n  dd   = 2\n\n# next\n[c]\n"},
		{"[a]\nb = 1", "a.c", "2", "[a]\nb = 1\nc = 2\n"},
		{"[a]\nt.x = 1\nb = 1\n", "a.t.y", "2", "[a]\nt.x = 1\nt.y = 2\nb = 1\n"},
		{"[d.a]\nb = 1\n[d.a.t]\nx = 1\n", "d.a.c", "2", "[d.a]\nb = 1\nc = 2\n[d.a.t]\nx = 1\n"},
		{"[d.a]\nb = 1\n\n[u]\n", "d.b.c", "2", "[d.a]\nb = 1\n\n[d.b]\nc = 2\n\n[u]\n"},
		{"", "a.b c", "1", "[a]\n\"b c\" = 1\n"},
		{"# site\n\n# about a\n[a]\n", "b", "1", "# site\n\nb = 1\n# about a\n[a]\n"},
		{"[a]\n[[a.t]]\nn = 1\n[[a.t]]\nn = 2\n", "a.t", "3", "[a]\nt = 3\n"},
		{"[a]\nb = { c = \"x\nd = 1\n", "a.b", "2", "[a]\nb = 2\nd = 1\n"},
		{"[a]\nb: 1\n", "a.b", "2", "[a]\nb = 2\n"},

		{"[a]\n# kept\nb = 1 # gone\nc = 2\n", "a.b", "", "[a]\n# kept\nc = 2\n"},
		{"a = { b = 1, c = 2, d = 3 }\n", "a.b", "", "a = { c = 2, d = 3 }\n"},
		{"a = { b = 1, c = 2, d = 3 }\n", "a.d", "", "a = { b = 1, c = 2 }\n"},
		{"a = {\n  b = 1,\n  c = 2, # x\n}\n", "a.b", "", "a = {\n  c = 2, # x\n}\n"},
		{"[g]\n\n[a]\nb = 1\n# inner\nc = 2\n\n[a.t]\nx = 1\n\n# next\n[z]\n", "a", "", "[g]\n\n# next\n[z]\n"},
		{"[a]\nb = [1,\nc = 2\n", "a.b", "", "[a]\nc = 2\n"},
		{"[a]\nb = 1\n", "a.c", "", "[a]\nb = 1\n"},
	} {
		path, _ := ParsePath(c.key)
		for _, newline := range []string{"\n", "\r\n", "\r"} {
			before, want := strings.ReplaceAll(c.before, "\n", newline), strings.ReplaceAll(c.after, "\n", newline)
			got := Remove(before, path)
			if c.value != "" {
				got = Set(before, path, c.value)
			}
			if got != want && (before != "" || newline == "\n") {
				t.Errorf("%s = %s in %q:\n got %q\nwant %q", c.key, c.value, before, got, want)
			}
		}
	}
}

// leaves returns the spelling of every value that is not a table, but for those on the way to a path or under it.
func leaves(n *Node, at, except Path, into map[string]string) map[string]string {
	for _, member := range n.Members() {
		leaves(member, at.With(member.Key), except, into)
	}
	if n.Kind != Table && !at.HasPrefix(except) && !except.HasPrefix(at) {
		into[at.String()] = n.String()
	}
	return into
}

// FuzzEdit requires that an edit of a sound document changes its key and no
// other and leaves it sound, and that no document makes the editor panic or hang.
func FuzzEdit(f *testing.F) {
	for _, key := range []string{"include", "devices.pump 1.tags.x.range", "devices.pump 1.tags.y.a", "devices.b.template", "devices.c.d"} {
		f.Add(sample, key)
	}
	f.Add("a.b = 1\n[c.d]\n[c]\ne.f = {g.h = 1,\n}", "c.e.f.g")
	f.Fuzz(func(t *testing.T, text, key string) {
		path, err := ParsePath(key)
		if err != nil || len(path) > 6 || len(key) > MaxName || strings.ToValidUTF8(key, "") != key {
			return
		}
		set, removed := Set(text, path, `"new"`), Remove(text, path)
		before, problems := Parse("f", text, nil)
		if problems != nil {
			return
		}
		_, strict := toml.Decode(text, new(map[string]any))
		for edited, want := range map[string]*Node{set: {Kind: String, Text: "new"}, removed: nil} {
			after, problems := Parse("f", edited, nil)
			if _, err := toml.Decode(edited, new(map[string]any)); problems != nil || strict == nil && err != nil {
				t.Fatalf("%q is not sound: %v, %v", edited, problems, err)
			}
			if got := after.Get(path...); (got == nil) != (want == nil) || got != nil && got.String() != want.String() {
				t.Fatalf("%q has %v at the key", edited, got)
			}
			if !reflect.DeepEqual(leaves(after, nil, path, map[string]string{}), leaves(before, nil, path, map[string]string{})) {
				t.Fatalf("%q differs in other keys", edited)
			}
		}
	})
}
