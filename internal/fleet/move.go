package fleet

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"pollard/board"
	"pollard/internal/events"
	"pollard/internal/files"
)

// followDataDir takes a folder that is in the data directory along to a new one, where
// the next start will look for it. The old folder stays, since the program may run from it.
func (a *Agent) followDataDir(in Site) {
	home, dataDir := filepath.Dir(string(a.folder)), in.Config.Gateway.DataDir
	if dataDir == "" || home == dataDir || slices.Contains(files.StateDirs(), home) || a.unreadable != nil {
		return
	}
	next := folderIn(dataDir, in.Path)
	if err := next.save(a.state); err != nil {
		a.Events.Add(events.Event{Topic: events.Config, Level: events.Warning, Code: "fleet-unmoved", Subject: dataDir,
			Message: fmt.Sprintf("the fleet's state stays in %s, where a restart will not find it: %v", home, err)})
		return
	}
	if digest := a.state.Program.SHA256; digest != "" {
		_ = copyProgram(a.folder.path(digest, programFile), next.path(digest, programFile)) // a start that misses it has it downloaded again
	}
	a.folder = next
}

func copyProgram(from, to string) error {
	program, err := os.Open(from)
	if err != nil {
		return err
	}
	defer program.Close()
	if err := board.MakeDir(filepath.Dir(to)); err != nil {
		return err
	}
	return files.WriteFunc(to, 0o750, func(w io.Writer) error {
		_, err := io.Copy(w, program)
		return err
	})
}
