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
	"pollard/internal/api"
	"pollard/internal/events"
)

// The events of writes made while the gateway is stopped wait in a file of the
// data directory, one JSON object a line, until it starts.
const (
	pendingFile    = "writes.pending"
	maxPendingSize = 256 << 10
)

// WriteEvent returns the record of a write, and whether the write went out.
func WriteEvent(request api.BusRequest, reply api.BusReply) (event events.Event, sent bool) {
	subject := cmp.Or(reply.Device, Target{Line: request.Line, Unit: request.Unit}.String())
	what := fmt.Sprintf("%.300s (% X to %s of %s)", request.Meaning, request.Data, request.Span, subject)
	event = events.Event{Topic: events.General, Level: events.Info, Code: "write", Subject: subject, Message: "wrote " + what}
	failure := reply.Failure
	if failure != nil {
		event.Level, event.Code = events.Warning, "write-failed"
		event.Message = fmt.Sprintf("tried to write %s: %s", what, failure.Message)
	}
	return event, failure == nil || wasSent(failure.Cause)
}

// KeepEvent leaves an event for the gateway's next start, under the name of
// this process's user.
func KeepEvent(dataDir string, event events.Event) error {
	event.T, event.User = time.Now().UnixMilli(), strconv.Itoa(os.Getuid())
	if me, err := user.Current(); err == nil {
		event.User = me.Username
	}
	event.User = cmp.Or(os.Getenv("SUDO_USER"), event.User)
	if err := board.MakeDir(dataDir); err != nil {
		return err
	}
	// The directory may be another user's, who must be able to read the file.
	path := filepath.Join(dataDir, pendingFile)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|syscall.O_NOFOLLOW, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	if size, _ := file.Seek(0, io.SeekEnd); size > maxPendingSize {
		return fmt.Errorf("%s is full until the gateway has run", path)
	}
	return errors.Join(json.NewEncoder(file).Encode(event), file.Sync())
}

// TakeEvents moves the events that KeepEvent left into the gateway's log.
func TakeEvents(dataDir string, log *events.Log) {
	path := filepath.Join(dataDir, pendingFile)
	file, err := os.Open(path)
	if err != nil {
		return
	}
	defer file.Close()
	lines := json.NewDecoder(io.LimitReader(file, 2*maxPendingSize))
	for event := (events.Event{}); lines.Decode(&event) == nil; event = (events.Event{}) {
		when := time.UnixMilli(event.T).UTC().Format(time.DateTime)
		event.Message += fmt.Sprintf(" at %s UTC, while the gateway was stopped", when)
		log.Add(event)
	}
	_ = os.Remove(path) // on a read-only card the events are merely told again
}
