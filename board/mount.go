package board

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"pollard/internal/files"
)

// ErrUnmounted is what the errors of CheckMounted match.
var ErrUnmounted = errors.New("not mounted")

// seenMounts is the set of mount points that CheckMounted has found a directory under.
// It is global, so that a card that one stage saw mounted counts as missing for all.
var seenMounts sync.Map

// CheckMounted fails if dir lies under a mount point where nothing is mounted: one in
// /etc/fstab, or one that an earlier call found mounted. What is written there now would
// be hidden by the mount.
func CheckMounted(dir string) error {
	dir, _ = filepath.Abs(dir)
	if mountPoint := thisMachine.unmounted(dir, &seenMounts); mountPoint != "" {
		return fmt.Errorf("%s is %w", mountPoint, ErrUnmounted)
	}
	return nil
}

// MakeDir makes a directory that may be on a card, and fails as CheckMounted does. It looks for
// the directory first, or one on a card that is pulled just after the check would be made anew.
func MakeDir(dir string) error {
	_, missing := os.Stat(dir)
	if err := CheckMounted(dir); err != nil || missing == nil {
		return err
	}
	return files.MakeDir(dir)
}

// unmounted returns the mount point that dir waits for, or "".
func (m machine) unmounted(dir string, seen *sync.Map) string {
	dir = resolve(dir, 0) // first, since this wakes an automounter
	mounted, listed := m.mountPoints(), m.fstabPoints()
	if len(mounted) == 0 { // without /proc nothing can be told
		return ""
	}
	for point := dir; point != filepath.Dir(point); point = filepath.Dir(point) {
		if mounted[point] {
			seen.Store(point, true)
		} else if _, was := seen.Load(point); was || listed[point] {
			return point
		}
		if listed[point] {
			break
		}
	}
	return ""
}

func (m machine) fstabPoints() map[string]bool {
	points := map[string]bool{}
	for line := range strings.Lines(m.text("etc/fstab")) {
		if f := strings.Fields(line); len(f) >= 2 && !strings.HasPrefix(f[0], "#") && filepath.IsAbs(f[1]) {
			points[resolve(unescape(f[1]), 0)] = true
		}
	}
	return points
}

// mount is a line of /proc/self/mountinfo.
type mount struct{ parent, device, root, point string }

// mountPoints returns where something is mounted.
func (m machine) mountPoints() map[string]bool {
	mounts := map[string]mount{} // by their ids
	for line := range strings.Lines(m.text("proc/self/mountinfo")) {
		if f := strings.Fields(line); len(f) >= 5 {
			mounts[f[0]] = mount{parent: f[1], device: f[2], root: unescape(f[3]), point: unescape(f[4])}
		}
	}
	points := map[string]bool{}
	for _, mount := range mounts {
		points[mount.point] = points[mount.point] || !mount.bindsToItself(mounts[mount.parent])
	}
	return points
}

// bindsToItself reports whether the mount shows just what lies beneath it, as
// those do that systemd makes for a unit's writable paths.
func (m mount) bindsToItself(parent mount) bool {
	return m.device == parent.device && m.root == filepath.Join(parent.root, strings.TrimPrefix(m.point, parent.point))
}

// unescape undoes the quoting of paths in fstab and mountinfo.
func unescape(path string) string {
	if !strings.Contains(path, `\`) {
		return path
	}
	return strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace(path)
}

// resolve follows the links in an absolute path, also one whose target is
// missing, as a link onto an absent card is. depth counts those followed.
func resolve(path string, depth int) string {
	const maxLinks = 16
	path = filepath.Clean(path)
	if path == filepath.Dir(path) {
		return path
	}
	parent := resolve(filepath.Dir(path), depth)
	path = filepath.Join(parent, filepath.Base(path))
	target, err := os.Readlink(path)
	if err != nil || depth == maxLinks {
		return path
	}
	if !filepath.IsAbs(target) {
		target = filepath.Join(parent, target)
	}
	return resolve(target, depth+1)
}
