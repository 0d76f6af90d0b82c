package uplink

import (
	"strings"
	"testing"
)

func TestEchoedSecretsAreHiddenHoweverTheyAreSpelled(t *testing.T) {
	s := secretsOf(Options{Token: "hush/1+", Password: `hush"2`, Body: `{"key": "hush-345", "tag": "{{tag}}"}`})
	for _, echo := range []string{`hush/1+`, `hush%2F1%2B`, `hush\/1+`, `hush\"2`, `{"key":"hush-345"}`} {
		if got := s.scrub("refused " + echo); strings.Contains(got, "hush") {
			t.Error(got)
		}
	}
}
