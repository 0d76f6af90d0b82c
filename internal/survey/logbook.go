package survey

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"pollard/board"
	"pollard/internal/atomicfile"
	"pollard/internal/events"
)

// A logbook keeps the events of writes made while the gateway is stopped, one
// JSON object a line, until it starts.
const (
	logbookName    = "writes.pending"
	maxLogbookSize = 256 << 10
)

// KeepEvent adds an event to the logbook of a data directory, under the name of
// this process's user.
func KeepEvent(dataDir string, event events.Event) error {
	event.T, event.User = time.Now().UnixMilli(), strconv.Itoa(os.Getuid())
	if me, err := user.Current(); err == nil {
		event.User = me.Username
	}
	event.User = cmp.Or(os.Getenv("SUDO_USER"), event.User)
	if err := board.CheckMounted(dataDir); err != nil {
		return err
	}
	if err := atomicfile.MakeDir(dataDir); err != nil {
		return err
	}
	// The directory may be another user's, who must be able to read the file.
	path := filepath.Join(dataDir, logbookName)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|syscall.O_NOFOLLOW, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	if size, _ := file.Seek(0, io.SeekEnd); size > maxLogbookSize {
		return fmt.Errorf("%s is full until the gateway has run", path)
	}
	return errors.Join(json.NewEncoder(file).Encode(event), file.Sync())
}

// TakeEvents empties the logbook of a data directory into the gateway's log.
func TakeEvents(dataDir string, log *events.Log) {
	path := filepath.Join(dataDir, logbookName)
	file, err := os.Open(path)
	if err != nil {
		return
	}
	defer file.Close()
	lines := json.NewDecoder(io.LimitReader(file, 2*maxLogbookSize))
	for event := (events.Event{}); lines.Decode(&event) == nil; event = (events.Event{}) {
		when := time.UnixMilli(event.T).UTC().Format(time.DateTime)
		event.Message += fmt.Sprintf(" at %s UTC, while the gateway was stopped", when)
		log.Add(event)
	}
	_ = os.Remove(path) // on a read-only card the events are merely told again
}
