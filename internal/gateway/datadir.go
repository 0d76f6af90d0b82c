package gateway

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"pollard/board"
	"pollard/historian"
	"pollard/internal/config"
	"pollard/internal/config/edit"
	"pollard/internal/files"
)

// cardTimeout is how long a start or a reload waits for one answer from a card.
const cardTimeout = 2 * time.Second

// onCard returns the result of work, or fallback if the card is too slow. work is
// then left running, since a blocked file operation cannot be cancelled.
func onCard(fallback string, work func() string) string {
	result := make(chan string, 1)
	go func() { result <- work() }()
	select {
	case value := <-result:
		return value
	case <-time.After(cardTimeout):
		return fallback
	}
}

// DataDir returns the directory that holds a configuration's history. That is its
// data_dir, unless the gateway last used another one and has yet to move.
func DataDir(cfg *config.Config) string {
	configured, former := cfg.Gateway.DataDir, formerDataDir(cfg.Path)
	if configured == "" || former == "" || former == configured {
		return configured
	}
	return onCard(former, func() string {
		_, err := os.Stat(historian.File(former))
		empty := errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR)
		if empty && board.CheckMounted(former) == nil || sameDir(former, configured) {
			return configured
		}
		return former
	})
}

// formerDataDir returns the data directory that a configuration last ran with, or "".
func formerDataDir(path string) string {
	for _, state := range files.StateDirs() {
		if dir, err := os.ReadFile(dataDirNote(state, path)); err == nil {
			return strings.TrimSuffix(string(dir), "\n")
		}
	}
	if lastGood, err := edit.LoadLastGood(path); err == nil {
		return lastGood.Gateway.DataDir
	}
	return ""
}

// noteDataDir records the directory in use for formerDataDir. The last good
// configuration cannot tell it during a move, when it names the new one.
func noteDataDir(path, dir string) (err error) {
	for _, state := range files.StateDirs() {
		note := dataDirNote(state, path)
		if old, _ := os.ReadFile(note); string(old) == dir+"\n" {
			return nil
		}
		if err = files.MakeDir(state); err == nil {
			err = files.Write(note, []byte(dir+"\n"), 0o640)
		}
		if err == nil {
			return nil
		}
	}
	return err
}

func dataDirNote(state, path string) string { return filepath.Join(state, "data-dir-"+files.Key(path)) }

func sameDir(a, b string) bool {
	dir, err := os.Stat(a)
	return err == nil && stillAt(b, dir)
}

// checkDataDir fails unless the history in inUse could move to dir, which it creates.
func checkDataDir(dir, inUse string) error {
	if err := board.MakeDir(dir); err != nil {
		return err
	}
	archive, err := historian.OpenArchive(dir)
	if err != nil && sameDir(dir, inUse) {
		return errors.New("it is the directory in use under another name: restart the gateway to use that name")
	} else if err != nil {
		return err
	}
	if err := archive.Close(); err != nil {
		return err
	}
	if err := unix.Access(historian.File(dir), unix.W_OK); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w", historian.File(dir), err)
	}
	probe := filepath.Join(dir, ".write-test")
	err = os.WriteFile(probe, []byte("\n"), 0o600)
	_ = os.Remove(probe) // it may not have been made
	return err
}
