package fleet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"pollard/board"
	"pollard/internal/config"
	"pollard/internal/config/edit"
	"pollard/internal/files"
	"pollard/internal/fleet/manifest"
)

const (
	// stateVersion must stay 1 for as long as an installed program may be this one.
	// That program also drops the fields that it does not know.
	stateVersion = 1
	stateFile    = "state.json"
	programFile  = "pollard"
)

var (
	errNewerState   = errors.New("it was written by a newer Pollard")
	errDamagedState = errors.New("it is damaged")
)

// state is what a gateway remembers of its fleet. It is one file, so that a power cut
// leaves all of a change to it or none.
type state struct {
	Version int `json:"version"`

	Serial   int64  `json:"serial"`   // of the newest manifest that was accepted
	Manifest string `json:"manifest"` // its digest
	Signer   string `json:"signer"`   // its key

	// The serials of the newest offers that have been tried, whatever came of it.
	SiteSerial    int64 `json:"site_serial"`
	ReleaseSerial int64 `json:"release_serial"`

	Site     site     `json:"site,omitzero"`     // the last confirmed configuration
	Program  program  `json:"program,omitzero"`  // the last confirmed release
	Trial    trial    `json:"trial,omitzero"`    // the change that is not confirmed yet
	Reverted reverted `json:"reverted,omitzero"` // the last change, if it failed

	Installed string `json:"installed,omitempty"` // the build of the installed program at the last start
	// Starts counts the starts since the trial began or, without one, since Program last ran well.
	Starts int `json:"starts,omitempty"`
}

// site describes a configuration that came from the fleet.
type site struct {
	Digest   string   `json:"digest"`   // of its files, as contentOf gives it
	Includes []string `json:"includes"` // the paths of those that came with the main one
}

// program is a downloaded release.
type program struct {
	SHA256  string `json:"sha256"`
	Version string `json:"version"`
	Date    int64  `json:"date"` // of its source, in Unix milliseconds
}

// trial is a change of either the program or the configuration.
type trial struct {
	Serial  int64     `json:"serial"` // of its offer; 0 if there is no trial
	Program program   `json:"program,omitzero"`
	Site    site      `json:"site,omitzero"`
	Step    edit.Step `json:"step,omitzero"`
	Written bool      `json:"written,omitempty"` // all of Step is on the card
	Failure string    `json:"failure,omitempty"` // it has failed, and Step is being withdrawn

	// What worked before, and so must work again.
	Devices []string `json:"devices,omitempty"`
	Uplinks []string `json:"uplinks,omitempty"`
	Servers []string `json:"servers,omitempty"`
	Web     bool     `json:"web,omitempty"`
	DataDir string   `json:"data_dir,omitempty"` // as configured, if the history was on the card
	// FromFallback says that the files that Step replaces were unusable, and did not run.
	FromFallback bool `json:"from_fallback,omitempty"`
	// WithinMS is confirm_within as it was before, so that no change can extend its own trial.
	WithinMS int64 `json:"within_ms"`
}

type reverted struct {
	Serial int64  `json:"serial"`
	Reason string `json:"reason"`
	// Unexplained asks the agent to add the cause of a crash, which the installed program cannot read.
	Unexplained bool `json:"unexplained,omitempty"`
}

func (t trial) open() bool      { return t.Serial != 0 }
func (t trial) ofProgram() bool { return t.Program.SHA256 != "" }

func (t trial) String() string {
	if t.ofProgram() {
		return fmt.Sprintf("release %s (serial %d)", t.Program.Version, t.Serial)
	}
	return fmt.Sprintf("the configuration of serial %d", t.Serial)
}

// giveUp ends the trial as failed.
func (s *state) giveUp(why string) {
	s.Reverted = reverted{Serial: s.Trial.Serial, Reason: fmt.Sprintf("%s was reverted: %s", s.Trial, why)}
	s.Trial, s.Starts = trial{}, 0
}

// folder holds one gateway's state, and a subfolder for each download, named by its digest.
type folder string

// findFolder returns the folder of a configuration's gateway, and whether it exists.
// It is in a state directory, which can be found whatever is wrong with the
// configuration. Where none would outlast a power cut, as on a read-only root, it is in
// the data directory.
func findFolder(configPath string) (folder, bool) {
	places := files.StateDirs()
	fresh := slices.IndexFunc(places, isLasting)
	if fresh < 0 {
		if _, dataDir := config.Named(configPath); dataDir != "" {
			places = append(places, dataDir)
		}
		fresh = len(places) - 1
	}
	for _, place := range places {
		dir := folderIn(place, configPath)
		if _, err := os.Stat(dir.path(stateFile)); err == nil {
			return dir, true
		}
	}
	return folderIn(places[fresh], configPath), false
}

func folderIn(place, configPath string) folder {
	return folder(filepath.Join(place, "fleet-"+files.Key(configPath)))
}

// isLasting reports whether a directory can be written, or made, and is not in memory.
func isLasting(dir string) bool {
	var system unix.Statfs_t
	if err := unix.Statfs(dir, &system); errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) {
		return isLasting(filepath.Dir(dir))
	}
	kind := uint32(system.Type)
	return unix.Access(dir, unix.W_OK) == nil && kind != unix.TMPFS_MAGIC && kind != unix.RAMFS_MAGIC
}

func (f folder) path(parts ...string) string {
	return filepath.Join(append([]string{string(f)}, parts...)...)
}

// load returns an empty state if there is none.
func (f folder) load() (state, error) {
	var s state
	data, err := config.ReadRegular(f.path(stateFile), 4*config.MaxBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err == nil && json.Unmarshal(data, &s) != nil {
		err = errDamagedState
	}
	if s.Version > stateVersion {
		err = errNewerState
	}
	if err != nil {
		return state{}, fmt.Errorf("cannot read %s: %w", f.path(stateFile), err)
	}
	return s, nil
}

func (f folder) save(s state) error {
	s.Version = stateVersion
	data, _ := json.Marshal(s) // text and numbers always encode
	if err := board.MakeDir(string(f)); err != nil {
		return err
	}
	// During a trial it holds the configuration, with any secret in that.
	if err := files.Write(f.path(stateFile), data, 0o600); err != nil {
		return err
	}
	files.HandOver(f.path(stateFile))
	return nil
}

// prune deletes every download but these.
func (f folder) prune(kept ...string) {
	entries, _ := os.ReadDir(string(f)) // what stays is deleted another time
	for _, entry := range entries {
		if manifest.IsDigest(entry.Name()) && !slices.Contains(kept, entry.Name()) {
			_ = os.RemoveAll(f.path(entry.Name()))
		}
	}
}

// owner returns the user who can put a program into the folder, besides root, or -1
// if that is not one user. A program there runs only as that user: otherwise a service
// could have root run anything.
func (f folder) owner() (uid, gid int) {
	var own, parent unix.Stat_t
	if unix.Lstat(string(f), &own) != nil || unix.Stat(filepath.Dir(string(f)), &parent) != nil ||
		own.Mode&unix.S_IFMT != unix.S_IFDIR || parent.Uid != own.Uid && parent.Uid != 0 {
		return -1, -1
	}
	return int(own.Uid), int(own.Gid)
}

func (f folder) isOurs() bool {
	uid, _ := f.owner()
	return uid == os.Geteuid()
}
