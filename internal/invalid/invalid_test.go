package invalid

import (
	"errors"
	"fmt"
	"io"
	"testing"
)

func TestTheMarkKeepsTheTextAndTheChain(t *testing.T) {
	err := fmt.Errorf("outer: %w", Errorf("inner: %w", io.EOF))
	if !Is(err) || !errors.Is(err, io.EOF) || err.Error() != "outer: inner: EOF" {
		t.Errorf("%q: marked is %v", err, Is(err))
	}
	if Is(io.EOF) || Is(nil) || Wrap(nil) != nil {
		t.Error("an error is marked that should not be")
	}
}
