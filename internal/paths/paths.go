// Package paths knows where Pollard's files are when nothing says otherwise.
package paths

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	systemState   = "/var/lib/pollard"
	systemRuntime = "/run/pollard"
)

var usualConfigs = []string{
	"pollard.toml", "/boot/firmware/pollard.toml", "/boot/pollard.toml", "/etc/pollard/pollard.toml",
}

// Configs returns the absolute paths where the configuration may be, best first:
// flag alone if it is set, else $POLLARD_CONFIG alone, else the usual places.
func Configs(flag string) []string {
	candidates := usualConfigs
	if named := cmp.Or(flag, os.Getenv("POLLARD_CONFIG")); named != "" {
		candidates = []string{named}
	}
	absolute := make([]string, len(candidates))
	for i, path := range candidates {
		abs, _ := filepath.Abs(path)
		absolute[i] = cmp.Or(abs, path)
	}
	return absolute
}

// Config returns the first of Configs that exists or, failing that, where a new
// configuration belongs.
func Config(flag string) string {
	candidates := Configs(flag)
	for _, path := range candidates {
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	if last := candidates[len(candidates)-1]; isDir(filepath.Dir(last)) {
		return last
	}
	return candidates[0]
}

// DataDir returns the data directory of a configuration that names none.
func DataDir() string {
	if isDir(systemState) {
		return systemState
	}
	return userState()
}

// StateDirs returns the directories that may hold what must be found without a
// readable configuration, best first.
func StateDirs() []string {
	if isDir(systemState) {
		return []string{systemState, userState()}
	}
	return []string{userState()}
}

func userState() string {
	home, _ := os.UserHomeDir()
	return filepath.Join(cmp.Or(os.Getenv("XDG_STATE_HOME"), filepath.Join(home, ".local/state")), "pollard")
}

// Key returns a short file name that stands for a path, however it is spelled.
func Key(path string) string {
	sum := sha256.Sum256([]byte(resolve(path)))
	return hex.EncodeToString(sum[:8])
}

// resolve follows the links in as much of an absolute path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

// Sockets returns where the gateway of a configuration may be listening.
func Sockets(config string) []string {
	var sockets []string
	for _, dir := range runtimeDirs() {
		if dir == systemRuntime || isPrivate(dir) {
			sockets = append(sockets, Socket(dir, config))
		}
	}
	return sockets
}

// Socket returns the socket of a configuration's gateway in a runtime directory.
func Socket(runtimeDir, config string) string {
	return filepath.Join(runtimeDir, Key(config)+".sock")
}

// RuntimeDir returns a directory off the card for sockets and locks, which it
// creates if need be.
func RuntimeDir() (string, error) {
	dirs := runtimeDirs()
	for _, dir := range dirs {
		if dir == systemRuntime {
			if unix.Access(dir, unix.W_OK) == nil {
				return dir, nil
			}
		} else if err := os.Mkdir(dir, 0o750); (err == nil || errors.Is(err, os.ErrExist)) && isPrivate(dir) {
			return dir, nil
		}
	}
	return "", fmt.Errorf("no runtime directory can be written: create one of %s", strings.Join(dirs, ", "))
}

// runtimeDirs depends on no variable that differs between a service and a login.
func runtimeDirs() []string {
	if dir := os.Getenv("POLLARD_RUNTIME_DIR"); dir != "" {
		return []string{dir}
	}
	own := "pollard-" + strconv.Itoa(os.Getuid())
	return []string{systemRuntime, filepath.Join("/dev/shm", own), filepath.Join("/tmp", own)}
}

// isPrivate reports whether no stranger can have put anything into dir.
func isPrivate(dir string) bool {
	info, err := os.Lstat(dir)
	if err != nil || !info.IsDir() {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return dir == os.Getenv("POLLARD_RUNTIME_DIR") || ok && int(stat.Uid) == os.Getuid() && info.Mode()&0o002 == 0
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
