package device

import (
	"strings"
	"testing"
)

func TestParseAddress(t *testing.T) {
	for _, c := range []struct {
		text  string
		first int
		want  string // the address, or a part of the error after "!"
	}{
		{"holding:0", 0, "holding:0"},
		{"Input: 0x1F", 0, "input:31"},
		{"coil:010", 0, "coil:10"},
		{"discrete:65535", 0, "discrete:65535"},
		{"holding:65536", 1, "holding:65535"},
		{"holding:1.3", 1, "holding:0.3"},
		{"input:4.8-15", 0, "input:4.8-15"},
		{"00001", 0, "coil:0"},
		{"10010", 0, "discrete:9"},
		{"30001", 1, "input:0"},
		{"49999", 0, "holding:9998"},
		{"400001.15", 0, "holding:0.15"},
		{"465536", 0, "holding:65535"},
		{"100", 0, `!"holding:100" or "input:100", or "holding:99"`},
		{"40000", 0, `!"holding:40000"`},
		{"20001", 0, "!names no table"},
		{"0x100", 0, `!"holding:256"`},
		{"0", 0, `!"holding:0"`},
		{"465537", 0, "!0001 to 65536"},
		{"holding:65536", 0, "!from 0 to 65535"},
		{"holding:-1", 0, "!from 0 to 65535"},
		{"holding:0", 1, "!first = 1"},
		{"register:1", 0, "!the table must be"},
		{"coil:1.0", 0, "!single bit"},
		{"holding:1.64", 0, "!0 to 63"},
		{"holding:1.", 0, "!0 to 63"},
		{"holding:1.7-4", 0, `!".4-7"`},
		{"", 0, "!write a table"},
	} {
		address, err := ParseAddress(c.text, c.first)
		expect(t, c.text, address.String(), err, c.want)
	}
}

func TestParseSpan(t *testing.T) {
	for text, want := range map[string]string{
		"holding:0-49":        "holding:0-49",
		"input:0x10-0x1F":     "input:16-31",
		"coil:3-coil:9":       "coil:3-9",
		"40001-40050":         "holding:0-49",
		"holding:7":           "holding:7",
		"holding:9-3":         "!upwards",
		"30001-40001":         "!one table",
		"0-49":                "!names no table",
		"holding:0-65536":     "!from 0 to 65535",
		"holding:0.1-holding": "!from 0 to 65535",
	} {
		span, err := ParseSpan(text, 0)
		expect(t, text, span.String(), err, want)
	}
}

func TestParseType(t *testing.T) {
	for text, want := range map[string]string{
		"f32": "f32", "REAL": "f32", "Float 32": "f32", "LREAL": "f64", "DINT": "i32", "uint16": "u16",
		"INT32U": "u32", "WORD": "u16", "sint": "i8", "mod10k48": "mod10k48", "f33": "!use one of bool, i8", "": "!unknown type",
	} {
		parsed, err := ParseType(text)
		expect(t, text, string(parsed), err, want)
	}
}

// expect holds a result against want, which after "!" is a part of an error.
func expect(t *testing.T, input, got string, err error, want string) {
	t.Helper()
	part, fails := strings.CutPrefix(want, "!")
	if fails != (err != nil) || fails && !strings.Contains(err.Error(), part) || !fails && got != want {
		t.Errorf("%q gave %s, %v; want %s", input, got, err, want)
	}
}

func FuzzAddress(f *testing.F) {
	for _, seed := range []string{"holding:4.0-7", "400001", "input:0x10", "100", "coil:1-9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := ParseAddress(text, 1); err == nil {
			if again, err := ParseAddress(address.String(), 0); again != address {
				t.Errorf("%q is %s, which reads as %s, %v", text, address, again, err)
			}
		}
		if span, err := ParseSpan(text, 1); err == nil {
			if again, err := ParseSpan(span.String(), 0); again != span {
				t.Errorf("%q is %s, which reads as %s, %v", text, span, again, err)
			}
		}
	})
}
