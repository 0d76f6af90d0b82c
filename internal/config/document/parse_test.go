package document

import (
	"math"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
)

const sample = `# A site
include = [
  "a.toml", # shared
  'b.toml',
]

[devices."pump 1"]   # by the door
host    = "127.0.0.1"
tags.x  = { address = "holding:0", range = [0, 1_000.5], labels = { 0 = "off" } }
tags.y  = {
  address = "coil:1", # the relay
  invert = true,
}

[[devices.b.template]]
name = """
two "lines" \
  here"""""
[[devices.b.template]]
base = 0x10
`

// plain returns a tree as the library would, but with every single value as its kind and text.
func plain(n *Node) any {
	switch n.Kind {
	case Table:
		table := map[string]any{}
		for _, member := range n.Items {
			table[member.Key] = plain(member)
		}
		return table
	case List:
		list := []any{}
		for _, item := range n.Items {
			list = append(list, plain(item))
		}
		return list
	case Float:
		return plainOf(n.Number())
	case Date:
		return "a date"
	default:
		return [2]any{n.Kind, n.Text}
	}
}

func plainOf(decoded any) any {
	switch v := decoded.(type) {
	case map[string]any:
		table := map[string]any{}
		for key, member := range v {
			table[key] = plainOf(member)
		}
		return table
	case []map[string]any, []any:
		list := []any{}
		for _, item := range reflect.ValueOf(v).Seq2() {
			list = append(list, plainOf(item.Interface()))
		}
		return list
	case float64:
		if math.IsNaN(v) {
			return "nan"
		}
		return v
	case bool:
		return [2]any{Bool, map[bool]string{true: "true", false: "false"}[v]}
	case string:
		return [2]any{String, v}
	case int64:
		return [2]any{Integer, strconv.FormatInt(v, 10)}
	default:
		return "a date"
	}
}

func TestEveryKeyKnowsItsLine(t *testing.T) {
	for _, newline := range []string{"\n", "\r\n", "\r"} {
		root, problems := Parse("f", strings.ReplaceAll(sample, "\n", newline), nil)
		if problems != nil {
			t.Fatalf("%q: %v", newline, problems)
		}
		pump, templates := root.Get("devices", "pump 1"), root.Get("devices", "b", "template").Items
		var got []int32
		for _, n := range []*Node{
			root.Get("include").Items[1], pump, pump.Get("tags", "x", "labels", "0"), pump.Get("tags", "y", "invert"),
			templates[0].Get("name"), templates[1].Get("base"),
		} {
			got = append(got, n.Line)
		}
		if want := []int32{4, 7, 9, 12, 16, 20}; !reflect.DeepEqual(got, want) {
			t.Errorf("%q: lines %v, want %v", newline, got, want)
		}
		if got := templates[0].Get("name").Text; got != `two "lines" here""` {
			t.Errorf("%q: the long text is %q", newline, got)
		}
	}
}

// spellings are valid TOML, most of it seldom seen.
var spellings = []string{
	sample,
	"a . 'b.c' . \"d e\" = 1\n[ f . \"g\" ]\n\th=2#c\n3.14 = 'pi'\n-_ = \"\"\n\"\" = ''",
	"a = [0x1F, 0xdead_beef, 0o17, 0b1_01, 1_000, +7, -7, -0, 0, 9223372036854775807, -9223372036854775808]",
	"a = [1e3, +1.5, -1.5, -0.0, -2E-2, 1_0.0_1, 0.0, -inf, nan, 1979-05-27 07:32:00Z, 07:32:00]",
	`a = ["\u00e9\t\"\\", 'C:\', "#,]}", '"', "'", "\U0001F600", "\x41\e", "	"]`,
	"a = \"\"\"\n[b]\n# c \\  \n  d\\\"\"\"\"\nb = '''\n''x\\'''''\nc = \"\"\"\"\"\"\nd = \"k\u00fchl\"",
	"a = [ # [\n [1, 2], # ]\n\n [],\n {b = true}\n , ]\nc = {\n d.e = {}, # }\n d.f = [\n false,\n ],\n}",
	"[a.b.c]\n[a]\nd.e = 1\n[a.d.f]\n[[g]]\n[g.h]\n[[g.i]]\n[[g]]\n[g.h]\nj = 1",
}

func TestEverySpellingIsReadAsTheLibraryReadsIt(t *testing.T) {
	for _, text := range spellings {
		var whole map[string]any
		if _, err := toml.Decode(text, &whole); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		for _, newline := range []string{"\n", "\r\n"} {
			root, problems := Parse("f", strings.ReplaceAll(text, "\n", newline), nil)
			if problems != nil || !reflect.DeepEqual(plain(root), plainOf(whole)) {
				t.Errorf("%s:\nread %v, %v; the library %v", text, plain(root), problems, plainOf(whole))
			}
		}
	}
}

func TestOneMistakeIsOneProblemThatNamesItsCause(t *testing.T) {
	for _, c := range []struct {
		text  string
		line  int // within text
		cause string
	}{
		{"a = \u201chush\u201d", 1, "curly quotes"},
		{"a = { b = \"hush\u201d, c = \"x\" }", 1, "curly quotes"},
		{"a\u00a0= 1", 1, "no-break"},
		{"\u200ba = 1", 1, "invisible"},
		{"a = \u22121", 1, "plain minus"},
		{"a = 0,5", 1, "decimal comma"},
		{"a = { b = 0,5, c = 1 }", 1, "decimal comma"},
		{"a = { b = 0,5 }", 1, "decimal comma"},
		{"a = hush", 1, "needs quotes"},
		{"a = 5s", 1, "needs quotes"},
		{"a = 10.0.0.1", 1, "needs quotes"},
		{"a = [1,\n hush]", 2, "needs quotes"},
		{"a = True", 1, "small letters"},
		{"a = 040001", 1, "cannot begin with 0"},
		{"a = .5", 1, "digit on each side"},
		{"a = [0xFFFFFFFFFFFFFFFF]", 1, "too large"},
		{`a = "C:\hush"`, 1, "backslash"},
		{`a = "hush`, 1, "not closed"},
		{`a = """hush`, 1, "not closed"},
		{`a = { b = "hush`, 1, "not closed"},
		{`a = { b = "hush"`, 1, "not closed"},
		{"a = [\n 1,\n 2,", 1, "not closed"},
		{"a = {\n b = 1,\n c = \"x\" \"y\",\n}", 3, "comma"},
		{"a = { b = 1 c = 2 }", 1, "comma"},
		{"a = { b = 1 }}", 1, "closes nothing"},
		{"a = 1,", 1, "comma follows"},
		{"a =", 1, "value is missing"},
		{"a: 1", 1, "key = value"},
		{"hush", 1, "key = value"},
		{"; hush", 1, "begins with #"},
		{"a = 1 // hush", 1, "begins with #"},
		{"k\u00fchler = 1", 1, "needs quotes"},
		{"my tag = 1", 1, "needs quotes"},
		{"[a.pump 1]", 1, "needs quotes"},
		{"[a", 1, "not closed"},
		{"[a] b = 1", 1, "line of its own"},
		{"a = 1\na = 2", 2, "already defined on line 2"},
		{"a = { b = 1, b = 2 }", 1, "already defined"},
		{"[a]\n[a]", 2, "already defined"},
		{"a = 1\na.b = 2", 2, "already defined"},
		{"a = " + strings.Repeat("[", 20000), 1, "nested"},
		{"a = " + strings.Repeat("{b = ", 5000), 1, "nested"},
		{strings.Repeat("a.", 20000) + "b = 1", 1, "nested"},
		{strings.Repeat("a", 201) + " = 1", 1, "200 bytes"},
		{"a = [" + strings.Repeat("1,", 10001) + "]", 1, "10000 items"},
	} {
		root, problems := Parse("f", "before = 1\n"+c.text+"\nnext = 1\n[after]\nb = 1\n", nil)
		if len(problems) != 1 || problems[0].Line != c.line+1 || !strings.Contains(problems[0].Message, c.cause) ||
			strings.Contains(problems[0].Message, "hush") {
			t.Errorf("%.40q: %v, want %q on line %d", c.text, problems, c.cause, c.line+1)
		}
		if root.Get("before") == nil || root.Get("after", "b") == nil {
			t.Errorf("%.40q: its neighbours were lost", c.text)
		}
	}
}

func TestPaths(t *testing.T) {
	for text, want := range map[string]Path{
		"a.b": {"a", "b"}, `a."b.c".'d e'`: {"a", "b.c", "d e"}, "a.pump 1.k\u00fchl": {"a", "pump 1", "k\u00fchl"},
		"": nil, "a..b": nil, "a.": nil, `a."b`: nil, `"a"b`: nil,
	} {
		got, err := ParsePath(text)
		if !reflect.DeepEqual(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%s: %q, %v", text, got, err)
		}
		if again, _ := ParsePath(got.String()); !reflect.DeepEqual(again, got) {
			t.Errorf("%s: spelled %s", text, got)
		}
	}
}

// FuzzParse holds the statement-wise reading against the library's reading of the whole.
func FuzzParse(f *testing.F) {
	for _, seed := range spellings {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		root, problems := Parse("f", text, nil)
		Rewrite("f", text, func(p Path) Path { return p }, func(_ Path, n *Node) string { return n.String() })
		for _, problem := range problems {
			if problem.Line < 1 || problem.Line > len(Lines(text)) {
				t.Fatalf("%v is on no line", problem)
			}
		}
		var whole map[string]any
		if problems != nil || text != withoutLoneReturns(text) {
			return
		}
		if _, err := toml.Decode(strings.ReplaceAll(text, "\r\n", "\n"), &whole); err == nil && !reflect.DeepEqual(plain(root), plainOf(whole)) {
			t.Fatalf("read %v, the library %v", plain(root), plainOf(whole))
		}
	})
}
