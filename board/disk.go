package board

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// DiskSpace returns the bytes that an ordinary user may still write to the file
// system that holds dir, and its size.
func DiskSpace(dir string) (free, total int64, err error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, 0, fmt.Errorf("free space of %s: %w", dir, err)
	}
	block := uint64(stat.Frsize)
	return int64(stat.Bavail * block), int64(stat.Blocks * block), nil
}

// ErrUnmounted is what the errors of CheckMounted match.
var ErrUnmounted = errors.New("not mounted")

// CheckMounted fails if dir lies under an entry of /etc/fstab that is not mounted
// yet. What is written there now would be hidden by the mount.
func CheckMounted(dir string) error {
	dir, _ = filepath.Abs(dir)
	if mountPoint, waiting := thisMachine.unmounted(dir); waiting {
		return fmt.Errorf("%s is %w", mountPoint, ErrUnmounted)
	}
	return nil
}

func (m machine) unmounted(dir string) (mountPoint string, waiting bool) {
	dir = resolve(dir, 0)
	nearest := "/"
	for line := range strings.Lines(m.text("etc/fstab")) {
		fields := strings.Fields(line)
		if len(fields) < 2 || strings.HasPrefix(fields[0], "#") || !filepath.IsAbs(fields[1]) {
			continue
		}
		if point := resolve(unescape(fields[1]), 0); len(point) > len(nearest) && strings.HasPrefix(dir+"/", point+"/") {
			nearest = point
		}
	}
	if nearest == "/" {
		return "", false
	}
	mounts := m.mounts()
	for _, mount := range mounts {
		if mount.point == nearest && !mount.bindsToItself(mounts[mount.parent]) {
			return "", false
		}
	}
	if len(mounts) == 0 { // without /proc nothing can be told
		return "", false
	}
	return nearest, true
}

// mount is a line of /proc/self/mountinfo.
type mount struct{ parent, device, root, point string }

// mounts returns the mounts by their ids.
func (m machine) mounts() map[string]mount {
	mounts := map[string]mount{}
	for line := range strings.Lines(m.text("proc/self/mountinfo")) {
		if f := strings.Fields(line); len(f) >= 5 {
			mounts[f[0]] = mount{parent: f[1], device: f[2], root: unescape(f[3]), point: unescape(f[4])}
		}
	}
	return mounts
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
