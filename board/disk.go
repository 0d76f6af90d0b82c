package board

import (
	"fmt"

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
