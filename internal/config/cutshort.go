package config

import (
	"bytes"
	"fmt"
	"slices"
)

// A power cut can leave the start of a file, or nothing of it, and what is left
// may be valid. Only the last good configuration shows that something is missing.

// wasEmptied reports whether the main file is blank where one with content has
// run. That is a file cut short, not a site without devices.
func wasEmptied(c *Config) bool {
	blank := func(file File) bool { return len(bytes.TrimSpace(file.Data)) == 0 }
	if !blank(c.Files[0]) {
		return false
	}
	saved, err := readLastGood(c.Path)
	return err == nil && !blank(saved.Files[0])
}

func emptiedError(path string) error {
	return Errors{{path, 1, "the file is empty, as a power cut can leave it: bring back the last good one " +
		"with `pollard config undo`, or begin anew with `pollard config init`"}}
}

// CheckWhole fails if one of the files is the start of its last good version, and
// ends within a line or before any device. Unlike an emptied main file, which no
// Load takes, that may be meant, so it is for loads that nobody has asked for.
// lastGood is called only if need be, and returns nil if there is none.
func (c *Config) CheckWhole(lastGood func() *Config) error {
	suspect := len(c.Devices) == 0 || slices.ContainsFunc(c.Files, func(f File) bool {
		return !f.Secret && !bytes.HasSuffix(f.Data, []byte("\n"))
	})
	if !suspect {
		return nil
	}
	good := lastGood()
	if good == nil {
		return nil
	}
	for _, file := range c.Files {
		i := slices.IndexFunc(good.Files, func(f File) bool { return f.Path == file.Path && !f.Secret })
		if i < 0 {
			continue
		}
		lost, isStart := bytes.CutPrefix(good.Files[i].Data, file.Data)
		if !isStart || len(bytes.TrimSpace(lost)) == 0 {
			continue
		}
		withinLine := !bytes.HasSuffix(file.Data, []byte("\n")) && !bytes.ContainsAny(lost[:1], "\r\n")
		if withinLine || len(c.Devices) == 0 && len(good.Devices) > 0 {
			return fmt.Errorf("%s:%d: the file ends here, as if half written; if that is meant, run `pollard reload`",
				file.Path, bytes.Count(file.Data, []byte("\n"))+1)
		}
	}
	return nil
}
