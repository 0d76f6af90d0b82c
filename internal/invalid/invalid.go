// Package invalid marks the errors that blame a call, a request or a file rather
// than the gateway. A command exits 2 for them, and the API answers 400.
package invalid

import (
	"errors"
	"fmt"
)

// marked is what Is looks for. An error type of another package may be one too.
type marked interface {
	error
	Invalid() bool
}

type wrapped struct{ error }

func (wrapped) Invalid() bool   { return true }
func (w wrapped) Unwrap() error { return w.error }

// Wrap marks err, and keeps its text and its chain. Wrap(nil) is nil.
func Wrap(err error) error {
	if err == nil {
		return nil
	}
	return wrapped{err}
}

// Errorf is fmt.Errorf for a marked error.
func Errorf(format string, args ...any) error { return Wrap(fmt.Errorf(format, args...)) }

// Is reports whether err, or one that it wraps, is marked.
func Is(err error) bool {
	m, ok := errors.AsType[marked](err)
	return ok && m.Invalid()
}
