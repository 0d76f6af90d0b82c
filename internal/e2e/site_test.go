package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pollard/internal/tag"
	"pollard/internal/testenv"
)

// patience is long because the machine may be busy, or an emulator.
const patience = 90 * time.Second

// site is one gateway in a folder of its own.
type site struct {
	tb      testing.TB
	binary  string
	dir     string
	config  string
	data    string // set it before configure
	process *exec.Cmd
	exited  chan struct{}
}

func newSite(tb testing.TB) *site {
	tb.Helper()
	dir, err := os.MkdirTemp("", "site-") // short enough for a socket's path
	if err != nil {
		tb.Fatal(err)
	}
	s := &site{tb: tb, binary: binary, dir: dir, config: filepath.Join(dir, "pollard.toml"), data: filepath.Join(dir, "data")}
	tb.Cleanup(func() {
		s.kill()
		if tb.Failed() {
			tb.Logf("the gateway's log:\n%s", s.log())
		}
		os.RemoveAll(dir)
	})
	return s
}

// configure writes a configuration that polls and commits quickly. text begins
// inside [history].
func (s *site) configure(text string) {
	s.write(fmt.Sprintf(`[gateway]
name = "site"
data_dir = %q
[groups]
default = { interval = "100ms" }
[history]
commit_interval = "200ms"
%s
`, s.data, text))
}

// write replaces the configuration.
func (s *site) write(text string) {
	s.tb.Helper()
	if err := os.WriteFile(s.config, []byte(text), 0o600); err != nil {
		s.tb.Fatal(err)
	}
}

// substitute makes the gateway see a system file of its own, in a mount namespace.
// It returns the function that writes that file.
func (s *site) substitute(system string) (write func(content string)) {
	testenv.Root(s.tb)
	if exec.Command("unshare", "--mount", "test", "-f", system).Run() != nil {
		testenv.Lacks(s.tb, "mount namespaces and "+system)
	}
	put := func(path, content string) {
		if err := os.WriteFile(path, []byte(content), 0o700); err != nil {
			s.tb.Fatal(err)
		}
	}
	own, wrapper := filepath.Join(s.dir, filepath.Base(system)), filepath.Join(s.dir, "pollard")
	put(wrapper, fmt.Sprintf(`#!/bin/sh
[ "$1" = run ] || exec %[1]q "$@"
exec unshare --mount sh -c 'mount --bind "$0" "$1" && exec "$2" run' %[2]q %[3]q %[1]q
`, s.binary, own, system))
	s.binary = wrapper
	return func(content string) { put(own, content) }
}

// command returns a pollard command that sees this site alone.
func (s *site) command(args ...string) *exec.Cmd {
	cmd := exec.Command(s.binary, args...)
	cmd.Dir = s.dir
	cmd.Env = append(os.Environ(), "TZ=UTC", "POLLARD_CONFIG="+s.config,
		"POLLARD_RUNTIME_DIR="+filepath.Join(s.dir, "run"), "XDG_STATE_HOME="+filepath.Join(s.dir, "state"))
	return cmd
}

// call runs a command to its end.
func (s *site) call(args ...string) (stdout, stderr string, code int) {
	s.tb.Helper()
	var out, errs bytes.Buffer
	cmd := s.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		s.tb.Fatal(err)
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// must runs a command that has to succeed, and returns its output.
func (s *site) must(args ...string) string {
	s.tb.Helper()
	stdout, stderr, code := s.call(args...)
	if code != 0 {
		s.tb.Fatalf("pollard %s exited %d: %s", strings.Join(args, " "), code, stderr)
	}
	return stdout
}

// ask runs a command with --json and decodes its output.
func ask[T any](s *site, args ...string) T {
	s.tb.Helper()
	var answer T
	if err := json.Unmarshal([]byte(s.must(append(args, "--json")...)), &answer); err != nil {
		s.tb.Fatalf("pollard %s: %v", args[0], err)
	}
	return answer
}

// start runs the gateway and waits until it answers.
func (s *site) start() {
	s.tb.Helper()
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		s.tb.Fatal(err)
	}
	defer log.Close()
	process, exited := s.command("run"), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	if err := process.Start(); err != nil {
		s.tb.Fatal(err)
	}
	s.process, s.exited = process, exited
	go func() {
		_ = process.Wait() // stop looks at the exit code
		close(exited)
	}()
	until(s.tb, "the gateway to answer", func() bool {
		select {
		case <-exited:
			s.tb.Fatalf("pollard run ended: %v", process.ProcessState)
		default:
		}
		stdout, _, _ := s.call("status", "--json")
		return strings.Contains(stdout, `"running":true`)
	})
}

// stop ends the gateway cleanly.
func (s *site) stop() {
	s.tb.Helper()
	s.signal(syscall.SIGTERM)
	select {
	case <-s.exited:
	case <-time.After(patience):
		s.tb.Fatal("the gateway ignored SIGTERM")
	}
	if !s.process.ProcessState.Success() {
		s.tb.Fatalf("on SIGTERM the gateway ended with %v", s.process.ProcessState)
	}
}

// kill ends the gateway at once, if it runs.
func (s *site) kill() {
	if s.process != nil {
		s.signal(syscall.SIGKILL)
		<-s.exited
	}
}

func (s *site) signal(signal syscall.Signal) {
	_ = s.process.Process.Signal(signal) // it may have ended
}

func (s *site) log() string {
	log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(log)
}

// liveValue is a row of `pollard values`.
type liveValue struct {
	Tag   string
	Value tag.Value
	Q     tag.Quality
}

// live waits until a tag has a quality and, unless value is "", that value.
func (s *site) live(name string, q tag.Quality, value string) {
	s.tb.Helper()
	until(s.tb, fmt.Sprintf("%s to be %s %s", name, q, value), func() bool {
		rows := ask[[]liveValue](s, "values", name)
		row := append(rows, liveValue{})[0]
		return row.Q == q && (value == "" || row.Value.String() == value)
	})
}

// history returns the samples of the last hour, by tag.
func (s *site) history(glob string) map[string][]tag.Sample {
	s.tb.Helper()
	found := map[string][]tag.Sample{}
	for _, one := range ask[[]series](s, "history", glob) {
		found[one.Tag] = append(found[one.Tag], one.samples()...)
	}
	return found
}

// until waits for a condition, and fails the test if it does not come.
func until(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(end) {
			tb.Fatalf("waited %v for %s", patience, what)
		}
	}
}
