package cache

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
)

const maxFileName = 200 // leaves room for the suffixes of temporary and damaged files

// filePaths returns each device's file, or "" where it has none. No two default
// names are alike, even on a file system that ignores letter case.
func filePaths(dir, gateway string, devices []Device) []string {
	alike := map[string]int{}
	for _, device := range devices {
		alike[strings.ToLower(device.Name)]++
	}
	paths := make([]string, len(devices))
	for i, device := range devices {
		name := safeName(gateway + "." + device.Name)
		if len(name) > maxFileName || alike[strings.ToLower(device.Name)] > 1 {
			sum := sha256.Sum256([]byte(name))
			name = fmt.Sprintf("%.*s~%x", maxFileName, name, sum[:6])
		}
		if device.Persist {
			paths[i] = cmp.Or(device.PersistFile, filepath.Join(dir, name+".cache"))
		}
	}
	return paths
}

// safeName spells each byte that some file system dislikes as %XX.
func safeName(name string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	var safe []byte
	for i, c := range []byte(name) {
		if strings.IndexByte(plain, c) >= 0 && (i > 0 || c != '.') {
			safe = append(safe, c)
		} else {
			safe = fmt.Appendf(safe, "%%%02X", c)
		}
	}
	return string(safe)
}
