// Package version says which build of Pollard this is.
package version

import (
	"cmp"
	"runtime/debug"
	"strconv"
	"sync"
	"time"
)

// Set by the linker in release builds: a version, and a date in Unix seconds.
var stampedName, stampedDate string

// earliest is a date that every build is known to follow.
var earliest = time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)

// Name returns the release's version or, for other builds, what Go recorded.
func Name() string { return name() }

// name is kept, since every status asks for it and reading the record allocates.
var name = sync.OnceValue(func() string {
	recorded := ""
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		recorded = info.Main.Version
	}
	return cmp.Or(stampedName, recorded, "devel")
})

// Date returns when the source was last changed. The present is never earlier.
func Date() time.Time {
	if seconds, err := strconv.ParseInt(stampedDate, 10, 64); err == nil {
		return time.Unix(seconds, 0).UTC()
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if when, err := time.Parse(time.RFC3339, setting.Value); err == nil && setting.Key == "vcs.time" {
				return when
			}
		}
	}
	return earliest
}
