package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"pollard/internal/atomicfile"
)

// The journal's bounds. Its newest step is kept whatever its size.
const (
	maxSteps        = 20
	maxJournalBytes = 1 << 20
)

// journal is the changes that can be undone, oldest first. It lies beside the
// main file: whoever can change that can write here, even while the card fails.
type journal struct {
	Steps []step `json:"steps"`
}

type step struct {
	Change string     `json:"change"`
	Files  []revision `json:"files"`
}

type revision struct {
	Path    string `json:"path"`
	Before  []byte `json:"before"`
	After   []byte `json:"after"`
	Created bool   `json:"created,omitempty"`
}

func journalPath(main string) string {
	return filepath.Join(filepath.Dir(main), "."+filepath.Base(main)+".undo")
}

// readJournal returns no steps if there is no journal, or it is damaged.
func readJournal(main string) journal {
	var j journal
	data, err := readRegular(journalPath(main), 4*maxBytes)
	if err != nil || json.Unmarshal(data, &j) != nil || slices.ContainsFunc(j.Steps, func(s step) bool { return len(s.Files) == 0 }) {
		return journal{}
	}
	return j
}

func (j journal) write(main string) error {
	size, kept := 0, 0
	for _, s := range slices.Backward(j.Steps) {
		for _, file := range s.Files {
			size += len(file.Before) + len(file.After)
		}
		if kept == maxSteps || kept > 0 && size > maxJournalBytes {
			break
		}
		kept++
	}
	if kept == 0 {
		if err := os.Remove(journalPath(main)); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	data, err := json.Marshal(journal{j.Steps[len(j.Steps)-kept:]})
	if err != nil {
		return err
	}
	return writeBeside(main, journalPath(main), data)
}

// writeBeside replaces a file. A new one is open to those who may read the main
// file or, without one, to the directory's group, which is the service's.
func writeBeside(main, path string, data []byte) error {
	_, missing := os.Stat(path)
	model, err := os.Stat(main)
	mode := fs.FileMode(0o640)
	if err == nil {
		mode = model.Mode().Perm() &^ 0o007
	} else if model, err = os.Stat(filepath.Dir(main)); err != nil {
		return err
	}
	if err := atomicfile.Write(path, data, mode); err != nil {
		return unwritable(path, err)
	}
	if owner, ok := model.Sys().(*syscall.Stat_t); ok && missing != nil { // best effort: FAT has no owners
		_ = os.Chown(path, -1, int(owner.Gid))
		_ = os.Chown(path, int(owner.Uid), -1)
	}
	return nil
}

func unwritable(path string, err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("this user may not write %s: use sudo", path)
	case errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%s is on a read-only file system: remount that with `mount -o remount,rw`, and try again", path)
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("there is no room to write %s: free some space, and try again", path)
	case errors.Is(err, syscall.EBUSY):
		return fmt.Errorf("%s is a mount point, and cannot be replaced: mount its folder instead", path)
	default:
		return fmt.Errorf("write %s: %w", path, err)
	}
}

// lock keeps other commands from changing the configuration until it is closed.
func lock(main string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(main), 0o755); err != nil {
		return nil, unwritable(main, err)
	}
	dir, err := os.Open(filepath.Dir(main))
	if err != nil {
		return nil, err
	}
	for range 100 {
		if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			return dir, nil // also where the file system has no locks
		}
		time.Sleep(50 * time.Millisecond)
	}
	dir.Close()
	return nil, fmt.Errorf("another program holds a lock on %s: try again when it has finished", dir.Name())
}

func holds(path string, data []byte) bool {
	found, _ := readRegular(path, maxBytes+1)
	return bytes.Equal(found, data)
}

func (s step) applied() bool {
	return !slices.ContainsFunc(s.Files, func(r revision) bool { return !holds(r.Path, r.After) })
}

func (s step) unapplied() bool {
	return !slices.ContainsFunc(s.Files, func(r revision) bool { return !holds(r.Path, r.Before) })
}

// commit notes a step and then takes it. If the power fails in between, Undo
// passes over the note.
func commit(main string, s step) error {
	held, err := lock(main)
	if err != nil {
		return err
	}
	defer held.Close()
	if !s.unapplied() {
		return errors.New("the configuration was changed by someone else meanwhile, so nothing was saved: try again")
	}
	j := readJournal(main)
	if err := (journal{append(slices.Clip(j.Steps), s)}).write(main); err != nil {
		return err
	}
	for i, file := range s.Files {
		if err := writeBeside(main, file.Path, file.After); err != nil {
			return errors.Join(err, step{Files: s.Files[:i]}.revert(main), j.write(main))
		}
	}
	return nil
}

func (s step) revert(main string) error {
	for _, file := range s.Files {
		var err error
		if file.Created {
			err = errors.Join(os.Remove(file.Path), atomicfile.SyncDir(filepath.Dir(file.Path)))
		} else {
			err = writeBeside(main, file.Path, file.Before)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Undo takes back the newest saved draft. If the files have since been edited
// by other means and still load, it needs force, and those edits are lost. If
// they no longer load, it brings back the newest that did, and keeps each file
// that it replaces as FILE.broken.
func Undo(path string, force bool) (Outcome, error) {
	d, err := OpenDraft(path)
	if invalid, isInvalid := errors.AsType[Errors](err); isInvalid { // too large to read
		d = &Draft{path: invalid[0].File, current: &attempt{errors: invalid}}
	} else if err != nil {
		return Outcome{}, err
	}
	held, err := lock(d.path)
	if err != nil {
		return Outcome{}, err
	}
	defer held.Close()
	j := readJournal(d.path)
	if n := len(j.Steps); n > 0 && j.Steps[n-1].unapplied() && !j.Steps[n-1].Files[0].Created {
		j.Steps = j.Steps[:n-1]
	}
	var last step
	if len(j.Steps) > 0 {
		last = j.Steps[len(j.Steps)-1]
	}
	broken := len(d.current.errors) > 0 || len(bytes.TrimSpace(d.original[d.path])) == 0
	switch {
	case len(j.Steps) > 0 && (last.applied() || force):
		if err := errors.Join(last.revert(d.path), journal{j.Steps[:len(j.Steps)-1]}.write(d.path)); err != nil {
			return Outcome{}, err
		}
		return undone(d.path, "undo: "+last.Change, last), nil
	case broken:
		return bringBack(d.path, last)
	case len(j.Steps) > 0:
		return Outcome{}, errors.New("the file has been edited since the last `pollard config` command: add --force to undo that command and lose the edits")
	default:
		return Outcome{}, errors.New("there is no change to undo")
	}
}

// bringBack restores the files as they last ran or as the last command left
// them, whichever is newer.
func bringBack(main string, last step) (Outcome, error) {
	working := last.Files
	if saved, err := readLastGood(main); err == nil {
		if info, err := os.Stat(journalPath(main)); err != nil || last.Files == nil || !info.ModTime().After(saved.when) {
			r := reader{source: snapshot(saved.Files), problems: new(problems)}
			_, _ = r.readMain(saved.Files[0].Path) // it reads the TOML files and no others
			working = nil
			for _, file := range r.files {
				working = append(working, revision{Path: file.Path, After: file.Data})
			}
		}
	}
	working = slices.DeleteFunc(working, func(r revision) bool { return holds(r.Path, r.After) })
	if len(working) == 0 {
		return Outcome{}, errors.New("no earlier version of the file is kept: see `pollard check`, and mend it with `pollard config set` or `remove`")
	}
	for _, file := range working {
		if damaged, err := readRegular(file.Path, maxBytes); err == nil && len(damaged) > 0 {
			if err := writeBeside(main, file.Path+".broken", damaged); err != nil {
				return Outcome{}, err
			}
		}
		if err := writeBeside(main, file.Path, file.After); err != nil {
			return Outcome{}, err
		}
	}
	return undone(main, "bring back the last configuration that worked, and keep the damaged one as *.broken", step{Files: working}), nil
}

func undone(main, change string, s step) Outcome {
	now := new(attempt)
	if d, err := OpenDraft(main); err == nil {
		now.errors = d.current.errors
	}
	outcome := now.outcome(change)
	for _, file := range s.Files {
		outcome.Files = append(outcome.Files, file.Path)
	}
	return outcome
}
