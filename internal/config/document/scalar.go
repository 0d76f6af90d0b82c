package document

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/BurntSushi/toml"
)

// scalar returns the kind and the text of a single value, or Broken. The library
// judges all but the plainest spellings, since each call of it makes 2 KB of garbage.
func scalar(word string) (Kind, string) {
	unsigned := strings.TrimPrefix(word, "-")
	switch whole, fraction, _ := strings.Cut(unsigned, "."); {
	case word == "true" || word == "false":
		return Bool, word
	case isPlainString(word):
		return String, word[1 : len(word)-1]
	case isPlainInteger(unsigned) && word != "-0":
		return Integer, word
	case isPlainInteger(whole) && isDigits(fraction):
		return Float, word
	case strings.HasPrefix(word, "0x"):
		if n, err := strconv.ParseUint(word[2:], 16, 63); err == nil {
			return Integer, strconv.FormatUint(n, 10)
		}
	}
	var holder map[string]any
	if _, err := toml.Decode("v = "+strings.ReplaceAll(word, "\r\n", "\n"), &holder); err != nil {
		return Broken, ""
	}
	switch v := holder["v"].(type) {
	case string:
		return String, v
	case int64:
		return Integer, strconv.FormatInt(v, 10)
	case float64:
		if math.IsNaN(v) {
			return Float, "nan"
		}
		return Float, strings.ReplaceAll(word, "_", "")
	default:
		return Date, word
	}
}

// isPlainString reports whether a word is in double quotes, with nothing between them to unescape.
func isPlainString(word string) bool {
	return word[0] == '"' && !strings.ContainsFunc(word[1:len(word)-1], func(r rune) bool {
		return r == '"' || r == '\\' || r == utf8.RuneError || unicode.IsControl(r)
	})
}

func isPlainInteger(word string) bool {
	const longest = 18 // digits that always fit
	return len(word) <= longest && isDigits(word) && (word[0] != '0' || word == "0")
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
