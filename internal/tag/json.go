package tag

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// AppendJSON appends v as JSON: integers and decimals exactly, floats in their
// shortest form, bytes as base64.
func (v Value) AppendJSON(dst []byte) []byte {
	switch v.kind {
	case KindBool:
		return strconv.AppendBool(dst, v.bits != 0)
	case KindInt:
		return strconv.AppendInt(dst, int64(v.bits), 10)
	case KindUint:
		return strconv.AppendUint(dst, v.bits, 10)
	case KindFloat32:
		return appendFloat(dst, v.Float(), 32)
	case KindFloat64:
		return appendFloat(dst, v.Float(), 64)
	case KindDecimal:
		return appendDecimal(dst, int64(v.bits), int(v.exp))
	case KindString, KindBytes:
		return AppendJSONString(dst, v.String())
	default:
		return append(dst, "null"...)
	}
}

// String returns v as in JSON, but text without quotes or escapes.
func (v Value) String() string {
	switch v.kind {
	case KindString:
		return v.Text()
	case KindBytes:
		return base64.StdEncoding.EncodeToString([]byte(v.Text()))
	default:
		return string(v.AppendJSON(nil))
	}
}

// MarshalJSON implements json.Marshaler.
func (v Value) MarshalJSON() ([]byte, error) { return v.AppendJSON(nil), nil }

// UnmarshalJSON implements json.Unmarshaler. The value prints as it was
// written, but JSON does not say its kind: bytes come back as a string.
func (v *Value) UnmarshalJSON(data []byte) error {
	var err error
	switch text := string(data); {
	case text == "null":
		*v = Value{}
	case text == "true" || text == "false":
		*v = Bool(text == "true")
	case strings.HasPrefix(text, `"`):
		err = json.Unmarshal(data, &text)
		*v = String(text)
	default:
		*v, err = ParseNumber(text)
	}
	return err
}

// ParseNumber reads a number in decimal notation, exactly if it has no exponent
// and its digits fit 64 bits.
func ParseNumber(text string) (Value, error) {
	if whole, fraction, found := strings.Cut(text, "."); found {
		digits, err := strconv.ParseInt(whole+fraction, 10, 64)
		if err == nil && len(fraction) <= math.MaxInt8 && !strings.ContainsAny(fraction, "+-") {
			return Decimal(digits, int8(-len(fraction))), nil
		}
	} else if i, err := strconv.ParseInt(text, 10, 64); err == nil {
		return Int(i), nil
	} else if u, err := strconv.ParseUint(text, 10, 64); err == nil {
		return Uint(u), nil
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || !Finite(f) || strings.ContainsAny(text, "xX_") {
		return Value{}, fmt.Errorf("%.40q is not a number", text)
	}
	return Float64(f), nil
}

// AppendJSONString appends s as a JSON string. Bytes that are not UTF-8 become
// the replacement character.
func AppendJSONString(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r < ' ' || r >= 0x7f && r < 0xa0: // controls, which a terminal would obey
			dst = append(dst, '\\', 'u', '0', '0', hex[r>>4], hex[r&15])
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}

func appendFloat(dst []byte, f float64, size int) []byte {
	if abs := math.Abs(f); abs != 0 && (abs < 1e-6 || abs >= 1e21) {
		return strconv.AppendFloat(dst, f, 'e', -1, size)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, size)
}

func appendDecimal(dst []byte, digits int64, exp int) []byte {
	digits, exp = trimZeros(digits, exp)
	magnitude := uint64(digits)
	if digits < 0 {
		dst, magnitude = append(dst, '-'), -magnitude
	}
	var room [20]byte
	text := strconv.AppendUint(room[:0], magnitude, 10)
	switch whole := len(text) + exp; {
	case exp >= 0:
		return appendZeros(append(dst, text...), exp)
	case whole > 0:
		return append(append(append(dst, text[:whole]...), '.'), text[whole:]...)
	default:
		return append(appendZeros(append(dst, "0."...), -whole), text...)
	}
}

func appendZeros(dst []byte, n int) []byte {
	for range n {
		dst = append(dst, '0')
	}
	return dst
}
