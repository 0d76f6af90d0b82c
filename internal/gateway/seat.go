package gateway

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"pollard/historian"
	"pollard/internal/paths"
)

// seat is a gateway's place in the runtime directory, which outlasts a failing
// card: its socket, its locks, and its last words.
type seat struct {
	dir      string
	listener net.Listener
	config   *os.File // locked; holds the last words of a run that ends badly
	data     *os.File // locked
}

// takeSeat claims a configuration, so that no second gateway runs it.
func takeSeat(config string) (*seat, error) {
	dir, err := paths.RuntimeDir()
	if err != nil {
		return nil, err
	}
	s := &seat{dir: dir}
	if s.config, err = s.lock(config); err != nil {
		return nil, err
	}
	socket := paths.Socket(dir, config)
	_ = os.Remove(socket) // of a gateway that was killed; Listen reports it if it stays
	if s.listener, err = net.Listen("unix", socket); err == nil {
		err = os.Chmod(socket, 0o660)
	}
	if err != nil {
		s.leave()
		return nil, fmt.Errorf("open the gateway's socket: %w", err)
	}
	return s, nil
}

// lockData claims a data directory, whether or not its card is there.
func (s *seat) lockData(dir string) (err error) {
	if dir != "" {
		s.data, err = s.lock(dir)
	}
	return err
}

func (s *seat) lock(path string) (*os.File, error) {
	file, err := os.OpenFile(filepath.Join(s.dir, paths.Key(path)+".lock"), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o660)
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", path, err)
	}
	// A gateway that ran as root must leave nothing that its own user cannot open.
	var owner unix.Stat_t
	if unix.Stat(s.dir, &owner) == nil {
		_ = file.Chown(int(owner.Uid), int(owner.Gid))
	}
	if err = unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
		return file, nil
	}
	file.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("another gateway is using %s: stop it first, or see `pollard status`", path)
	}
	return nil, fmt.Errorf("lock %s: %w", path, err)
}

// begin returns the last words of the run before, and keeps this run's.
func (s *seat) begin() string {
	words, _ := io.ReadAll(io.LimitReader(s.config, 1024))
	s.say("")
	_ = debug.SetCrashOutput(s.config, debug.CrashOptions{}) // without it, a crash reads as a kill
	first, _, _ := strings.Cut(string(words), "\n")
	return first
}

// say replaces what the next run is told if this one ends badly.
func (s *seat) say(words string) {
	if s.config.Truncate(0) == nil && words != "" {
		_, _ = s.config.WriteString(words + "\n")
	}
}

func (s *seat) leave() {
	_ = debug.SetCrashOutput(nil, debug.CrashOptions{}) // its copy of the descriptor holds the lock too
	if s.listener != nil {
		s.listener.Close()
	}
	s.data.Close()
	s.config.Close()
}

// describeStop says how the run before this one ended.
func describeStop(stop historian.LastStop, lastWords string) string {
	when := ""
	if stop.Known {
		when = " at " + time.UnixMilli(stop.At).UTC().Format(time.RFC3339)
	}
	switch {
	case stop.Known && stop.Clean:
		return "clean" + when
	case lastWords != "":
		return "crashed" + when + " (" + lastWords + ")"
	case !stop.Known:
		return "none on record"
	case stop.SameBoot:
		return "killed" + when + " (by a signal, or for lack of memory)"
	default:
		return "power cut or reset" + when
	}
}
