package write

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"pollard/board"
	"pollard/internal/events"
	"pollard/internal/files"
	"pollard/internal/wait"
)

// The journal is a file of JSON lines: its version, and then the states of tags and
// ids, of which the last counts. A write appends a few hundred bytes to it.
const (
	journalName    = "writes.jsonl"
	journalVersion = 1
	// The journal is written afresh once it has grown by maxGrowth bytes.
	maxGrowth    = 1 << 20
	journalRetry = 2 * time.Second
)

var alertJournal = events.Fault{Topic: events.Service, Code: "writes-unrecorded",
	Next: "check the card; until then, writes with an id or a fallback are refused"}

type line struct {
	Version int     `json:"version,omitempty"`
	Tag     *stored `json:"tag,omitempty"`
	ID      *seenID `json:"id,omitempty"`
}

// stored is the part of a tag's state that outlasts a restart.
type stored struct {
	Name string `json:"name"`
	Counts
	Last    int64 `json:"last"`               // Unix milliseconds of the latest write
	Armed   bool  `json:"armed,omitempty"`    // its fallback is still to be written
	ArmedAt int64 `json:"armed_at,omitempty"` // Unix milliseconds; 0 if the clock was uncertain
	Tried   bool  `json:"tried,omitempty"`    // the fallback may have reached the device
}

// journal is what the writers share with the one goroutine that touches the card.
// The guard's lock guards it, and is never held while the card is waited for.
type journal struct {
	due    wait.Signal
	loaded chan struct{} // closed once the file has been read

	dir     string
	pending []byte
	behind  bool         // pending grew too long, and was dropped
	waiters []chan error // want to know that pending is on the card
	failure error        // why the file cannot be read yet
}

func (j *journal) isLoaded() bool {
	select {
	case <-j.loaded:
		return true
	default:
		return false
	}
}

func appendLine(data []byte, l line) []byte {
	encoded, _ := json.Marshal(l) // every field can be encoded
	return append(append(data, encoded...), '\n')
}

// appendLocked has a line added to the file, without waiting for the card.
func (g *Guard) appendLocked(l line) {
	j := &g.journal
	if j.pending = appendLine(j.pending, l); len(j.pending) > maxGrowth {
		j.pending, j.behind = nil, true
	}
	j.due.Wake()
}

// awaitJournal waits until the ids and fallbacks of earlier runs are known, if a
// request could lead to a write.
func (g *Guard) awaitJournal(ctx context.Context, r Request) error {
	if g.Writable(r.Tag) == nil || g.journal.isLoaded() {
		return nil
	}
	g.mu.Lock()
	err := g.journal.failure
	g.mu.Unlock()
	if err == nil {
		select {
		case <-g.journal.loaded:
			return nil
		case <-ctx.Done():
			err = errNoAnswer
		}
	}
	return fmt.Errorf("the record of earlier writes cannot be read: %w", err)
}

var errNoAnswer = errors.New("the card did not answer in time")

// store waits until all that was appended would outlast a power cut.
func (g *Guard) store(ctx context.Context) error {
	done := make(chan error, 1)
	g.mu.Lock()
	stalled := len(g.journal.waiters) > 2*maxWaiting
	if !stalled {
		g.journal.waiters = append(g.journal.waiters, done)
	}
	g.mu.Unlock()
	if stalled {
		return errNoAnswer
	}
	g.journal.due.Wake()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return errNoAnswer
	}
}

// tryStore is store for what must go ahead even if the card fails or stalls.
func (g *Guard) tryStore(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_ = g.store(ctx) // keepJournal raises the alert
}

// journalFile is the state of the goroutine that touches the card.
type journalFile struct {
	path  string // that holds the state, or ""
	grown int
	sound bool // lines may be appended: this goroutine wrote the file, and no write has failed
}

func (g *Guard) keepJournal(ctx context.Context) {
	defer g.options.Events.Clear(alertJournal, "", "")
	var file journalFile
	for stopping := false; ; {
		err := g.load(&file)
		if err == nil {
			err = g.flush(&file, stopping)
		}
		if stopping {
			return
		}
		pause := time.Hour
		if err != nil {
			pause = journalRetry
			g.options.Events.Raise(alertJournal, "", "the record of writes cannot be kept: "+err.Error())
		} else {
			g.options.Events.Clear(alertJournal, "", "the record of writes is kept again")
		}
		stopping = g.journal.due.Await(ctx, pause) != nil
	}
}

// load reads the file, once. A line that a power cut has torn is left out.
func (g *Guard) load(file *journalFile) (err error) {
	if g.journal.isLoaded() {
		return nil
	}
	g.mu.Lock()
	dir := g.journal.dir
	g.mu.Unlock()
	path := filepath.Join(dir, journalName)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = board.CheckMounted(dir)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	defer func() { g.journal.failure = err }()
	if err != nil || g.journal.isLoaded() {
		return err
	}
	for text := range bytes.Lines(data) {
		var l line
		if json.Unmarshal(text, &l) != nil {
			continue
		}
		if l.Version > journalVersion {
			return fmt.Errorf("%s is from a later release", path)
		}
		if l.Tag != nil {
			g.restoreLocked(*l.Tag)
		}
		if l.ID != nil && g.seen.byKey[l.ID.Key] != nil {
			known := g.seen.byKey[l.ID.Key]
			known.At, known.Answer = l.ID.At, l.ID.Answer
		} else if l.ID != nil {
			l.ID.done = g.journal.loaded
			g.seen.add(l.ID)
		}
	}
	file.path = path
	close(g.journal.loaded)
	g.changed.Wake()
	return nil
}

// flush writes what is pending, or else the whole state if the file cannot be appended to.
func (g *Guard) flush(file *journalFile, stopping bool) (err error) {
	g.mu.Lock()
	j := &g.journal
	path, data, waiters := filepath.Join(j.dir, journalName), j.pending, j.waiters
	moved := path != file.path
	if len(data) == 0 && len(waiters) == 0 && !j.behind && !moved && (!stopping || !file.sound) {
		g.mu.Unlock()
		return nil
	}
	afresh := !file.sound || moved || j.behind || file.grown > maxGrowth
	if afresh {
		data = g.snapshotLocked()
	}
	j.pending, j.waiters, j.behind = nil, nil, false
	g.mu.Unlock()

	if afresh {
		if file.grown, err = 0, board.MakeDir(filepath.Dir(path)); err == nil {
			err = files.Write(path, data, 0o600)
		}
	} else {
		file.grown, err = file.grown+len(data), appendTo(path, data, len(waiters) > 0 || stopping)
	}
	for _, done := range waiters {
		done <- err
	}
	if file.sound = err == nil; !file.sound {
		g.mu.Lock()
		j.behind = true
		g.mu.Unlock()
		return err
	}
	if moved && file.path != "" && !sameFile(file.path, path) {
		_ = os.Remove(file.path) // its card may be the reason for the move
	}
	file.path = path
	return nil
}

func sameFile(a, b string) bool {
	aInfo, aErr := os.Stat(a)
	bInfo, bErr := os.Stat(b)
	return cmp.Or(aErr, bErr) == nil && os.SameFile(aInfo, bInfo)
}

func (g *Guard) snapshotLocked() []byte {
	data := appendLine(nil, line{Version: journalVersion})
	for _, state := range g.tags {
		data = appendLine(data, line{Tag: &state.stored})
	}
	for _, id := range g.seen.order {
		data = appendLine(data, line{ID: id})
	}
	return data
}

func appendTo(path string, data []byte, sync bool) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil && sync {
		err = file.Sync()
	}
	return cmp.Or(err, file.Close())
}
