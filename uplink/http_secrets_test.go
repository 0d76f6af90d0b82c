package uplink

import (
	"strings"
	"testing"
)

func TestEchoedSecretsAreHiddenHoweverTheyAreSpelled(t *testing.T) {
	s := secretsOf(Options{Token: "hush/1+", Password: `hush"2`, Body: `{"key": "hush-345", "tag": "{{tag}}"}`,
		URL: "https://example.com/hook/hush-6789%20ab", Headers: map[string]string{"hush-1234-key": "", "Authorization": ""}})
	for _, echo := range []string{`hush/1+`, `hush%2F1%2B`, `hush\/1+`, `hush\"2`, `{"key":"hush-345"}`,
		"/hook/hush-6789%20ab", "/hook/hush-6789 ab", "Hush-1234-Key"} {
		if got := s.scrub("refused " + echo); strings.Contains(got, "ush") {
			t.Error(got)
		}
	}
	if words := "no Authorization for /hook"; s.scrub(words) != words {
		t.Error(s.scrub(words))
	}
}
