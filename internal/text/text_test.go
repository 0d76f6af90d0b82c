package text

import "testing"

func TestEncodingsRoundTrip(t *testing.T) {
	for _, file := range []string{
		"a°\r\n", "\xef\xbb\xbfa°\r\n", "a\xb0\r\n",
		"\xff\xfea\x00\xb0\x00\r\x00\n\x00", "a\x00\xb0\x00\r\x00\n\x00", "\xfe\xff\x00a\x00\xb0\x00\r\x00\n",
	} {
		got, enc, err := Decode([]byte(file))
		if err != nil || got != "a°\r\n" || string(enc.Encode(got)) != file {
			t.Errorf("%q: decoded as %q (%v), encoded as %q", file, got, err, enc.Encode(got))
		}
	}
}

func TestTextStaysText(t *testing.T) {
	if got := Printable("°C\x1b[2J\n\u202e"); got != `°C\x1b[2J\n\u202e` {
		t.Errorf("Printable gave %q", got)
	}
	for cell, want := range map[string]string{"=1+1": "'=1+1", "  @x": "'  @x", "\t=1": `\t=1`, "a=b": "a=b", "a;=1": `"a;=1"`, "": ""} {
		if got := string(AppendCell(nil, cell)); got != want {
			t.Errorf("%q became %q, want %q", cell, got, want)
		}
	}
}

func TestCutKeepsWholeCharacters(t *testing.T) {
	for size, want := range []string{"", "a", "a", "a°", "a°"} {
		if got := Cut("a°", size); got != want {
			t.Errorf("%d bytes hold %q, want %q", size, got, want)
		}
	}
}
