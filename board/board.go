// Package board is the gateway's hardware and operating system: serial ports,
// the kernel's clock, the watchdogs, the status LED and the card.
package board

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// machine is the directory that holds /sys, /proc, /dev and /etc. Tests build
// their own.
type machine string

const thisMachine machine = "/"

func (m machine) path(parts ...string) string {
	return filepath.Join(string(m), filepath.Join(parts...))
}

// text returns a small file's content, trimmed, or "" if it cannot be read.
func (m machine) text(parts ...string) string {
	data, _ := os.ReadFile(m.path(parts...))
	return strings.Trim(string(data), " \t\n\x00")
}

// field returns what follows the colon on the first line of a file that has
// the given name before it, as in /proc/meminfo.
func (m machine) field(file, name string) string {
	for line := range strings.Lines(m.text(file)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// bytes returns a field that is given in kB, or 0.
func (m machine) bytes(file, name string) int64 {
	kilobytes, _ := strconv.ParseInt(strings.TrimSuffix(m.field(file, name), " kB"), 10, 64)
	return kilobytes << 10
}

// list returns the names in a directory, sorted, or none if it cannot be read.
func (m machine) list(dir string) []string {
	entries, _ := os.ReadDir(m.path(dir))
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names
}
