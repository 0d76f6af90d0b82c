package text

import (
	"bytes"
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
