package cache

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"pollard/internal/tag"
)

const (
	fileVersion = 1
	maxFileSize = 64 << 20
	maxFileName = 200 // leaves room for the suffixes of temporary and damaged files
)

var (
	errDamaged = errors.New("not a valid cache file")
	errNewer   = errors.New("written by a later release of Pollard")
)

// file is a cache file. Its entries stay raw so that a bad one spoils no other.
type file struct {
	Version int               `json:"version"`
	Boot    string            `json:"boot"` // which boot the entries' uptime_ms count from
	Tags    []json.RawMessage `json:"tags"`
}

type fileEntry struct {
	Tag       string      `json:"tag"`
	Value     tag.Value   `json:"value"`
	Q         tag.Quality `json:"q"`
	T         *int64      `json:"t"`
	Uncertain bool        `json:"uncertain,omitempty"` // T is from a clock that was not verified
	Uptime    *int64      `json:"uptime_ms,omitempty"`
	Source    string      `json:"source"`
}

// encodeFile lays the entries out one to a line.
func encodeFile(boot string, entries []fileEntry) ([]byte, error) {
	content := fmt.Appendf(nil, `{"version":%d,"boot":%s,"tags":[`, fileVersion, tag.AppendJSONString(nil, boot))
	for i := range entries {
		line, err := json.Marshal(&entries[i])
		if err != nil {
			return nil, err
		}
		if i > 0 {
			content = append(content, ',')
		}
		content = append(append(content, '\n'), line...)
	}
	return append(content, "\n]}\n"...), nil
}

func readFile(path string) (file, error) {
	opened, err := os.Open(path)
	if err != nil {
		return file{}, err
	}
	defer opened.Close()
	data, err := io.ReadAll(io.LimitReader(opened, maxFileSize))
	if err != nil {
		return file{}, err
	}
	return decodeFile(data)
}

func decodeFile(data []byte) (file, error) {
	var content file
	// A later format may give the other keys other types. The version is decoded all the same.
	err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")), &content)
	switch {
	case content.Version > fileVersion:
		return file{}, fmt.Errorf("%w (format %d)", errNewer, content.Version)
	case err != nil:
		return file{}, fmt.Errorf("%w: %w", errDamaged, err)
	case content.Version != fileVersion || content.Tags == nil:
		return file{}, fmt.Errorf("%w: it lacks its version or its tags", errDamaged)
	}
	return content, nil
}

func decodeEntry(raw json.RawMessage) (fileEntry, error) {
	var entry fileEntry
	if err := json.Unmarshal(raw, &entry); err != nil {
		return entry, err
	}
	if entry.Tag == "" || entry.T == nil && !entry.Value.IsNull() {
		return entry, errors.New("it lacks its tag or its time")
	}
	return entry, nil
}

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
