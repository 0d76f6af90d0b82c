package cli

import (
	"fmt"
	"slices"
	"strings"

	"pollard/internal/sheet"
)

// choiceFlag is a flag that takes one of a few words, each standing for a value.
type choiceFlag[T any] struct {
	target *T
	words  []string
	values []T
}

// oneOf returns a flag whose words are its values.
func oneOf[T ~string](target *T, values ...T) choiceFlag[T] {
	f := choiceFlag[T]{target: target, values: values}
	for _, v := range values {
		f.words = append(f.words, string(v))
	}
	return f
}

func decimalFlag(target *sheet.Mark) choiceFlag[sheet.Mark] {
	return choiceFlag[sheet.Mark]{target, []string{"point", "comma"}, []sheet.Mark{sheet.Point, sheet.Comma}}
}

func (f choiceFlag[T]) Set(text string) error {
	i := slices.IndexFunc(f.words, func(word string) bool { return strings.EqualFold(word, text) })
	if i < 0 {
		return fmt.Errorf("use one of %s", strings.Join(f.words, ", "))
	}
	*f.target = f.values[i]
	return nil
}

func (choiceFlag[T]) String() string { return "" } // so that help shows no default
func (choiceFlag[T]) Type() string   { return "WORD" }
