// Package text reads files as people save them and makes users' text safe to
// show.
package text

import (
	"bytes"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
)

// Encoding is how a file stores its characters.
type Encoding struct {
	mark    string            // the byte order mark, if the file has one
	charset encoding.Encoding // nil for UTF-8
}

// Decode returns a file's content as UTF-8 without a byte order mark. It takes
// UTF-8, UTF-16 with or without a mark, and otherwise assumes Windows-1252.
// Line ends are left as they are.
func Decode(data []byte) (string, Encoding, error) {
	enc := detect(data)
	data = data[len(enc.mark):]
	if enc.charset != nil {
		var err error
		if data, err = enc.charset.NewDecoder().Bytes(data); err != nil {
			return "", enc, err
		}
	}
	return string(data), enc, nil
}

// Encode reverses Decode. Text that the encoding cannot hold is returned as
// UTF-8.
func (e Encoding) Encode(s string) []byte {
	if e.charset == nil {
		return []byte(e.mark + s)
	}
	encoded, err := e.charset.NewEncoder().String(s)
	if err != nil {
		return []byte(s)
	}
	return []byte(e.mark + encoded)
}

func detect(data []byte) Encoding {
	little := utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	big := utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	for _, enc := range []Encoding{{"\xef\xbb\xbf", nil}, {"\xff\xfe", little}, {"\xfe\xff", big}} {
		if bytes.HasPrefix(data, []byte(enc.mark)) {
			return enc
		}
	}
	switch {
	case len(data) >= 4 && data[0] != 0 && data[1] == 0 && data[3] == 0:
		return Encoding{charset: little}
	case len(data) >= 4 && data[0] == 0 && data[1] != 0 && data[2] == 0:
		return Encoding{charset: big}
	case utf8.Valid(data):
		return Encoding{}
	default:
		return Encoding{charset: charmap.Windows1252}
	}
}

// Printable returns s on one line with every control character escaped, so that
// a terminal or a log shows it and does not obey it.
func Printable(s string) string {
	obeyed := func(r rune) bool { return !unicode.IsGraphic(r) }
	if utf8.ValidString(s) && !strings.ContainsFunc(s, obeyed) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if obeyed(r) {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Cell returns s as a CSV cell's content that a spreadsheet will not run as a
// formula. It is for text: it would turn a negative number into text too.
func Cell(s string) string {
	s = Printable(s)
	if start := strings.TrimLeft(s, " "); start != "" && strings.ContainsAny(start[:1], "=+-@") {
		return "'" + s
	}
	return s
}

// Count returns a number and a regular noun, as in "1 tag" or "2 tags".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.FormatInt(int64(n), 10) + " " + noun
}
