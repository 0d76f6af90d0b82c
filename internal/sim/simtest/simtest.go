// Package simtest serves simulated lines for the length of a test.
package simtest

import (
	"context"
	"path/filepath"
	"testing"

	"pollard/internal/sim"
)

// Host serves a line on loopback and returns its host and port.
func Host(tb testing.TB, line *sim.Line) string {
	tb.Helper()
	server, err := line.Listen("127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	Run(tb, server.Run)
	return server.Target
}

// Port serves a line on a pseudo-terminal and returns its path.
func Port(tb testing.TB, line *sim.Line) string {
	tb.Helper()
	server, err := line.Plug(filepath.Join(tb.TempDir(), "tty"))
	if err != nil {
		tb.Fatal(err)
	}
	Run(tb, server.Run)
	return server.Target
}

// Run runs a server or a site until the test ends.
func Run(tb testing.TB, run func(context.Context) error) {
	done := make(chan error, 1)
	go func() { done <- run(tb.Context()) }()
	tb.Cleanup(func() {
		if err := <-done; err != nil {
			tb.Errorf("the simulator failed: %v", err)
		}
	})
}
