package historian

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"time"

	"pollard/historian/internal/store"
	"pollard/internal/events"
)

// maxJournalQueue bounds the events and pauses that wait for the card.
const maxJournalQueue = 2000

// unsaved is what the next commit must write, besides the tail.
type unsaved struct {
	dirty      bool // the ledger has changed
	records    map[recordKey][]byte
	journal    []store.Record
	writing    []store.Record // the journal's records in the commit under way
	checkpoint []byte

	// Commits are numbered as they are attempted. Nothing goes to an uplink before
	// the one that is insisted on has been made, unless the card fails.
	attempted, made, insisted int64
}

type recordKey struct {
	table store.Table
	id    int64
}

// saveLocked has a record written with the next commit or, if data is nil, deleted.
func (h *Historian) saveLocked(table store.Table, id int64, data []byte) {
	if h.records == nil {
		h.records = map[recordKey][]byte{}
	}
	h.records[recordKey{table, id}], h.dirty = data, true
}

func (h *Historian) journalLocked(records ...store.Record) {
	h.journal = append(h.journal, records...)
	h.journal = slices.Delete(h.journal, 0, max(0, len(h.journal)-maxJournalQueue))
}

// insistLocked holds uplinks back until the present state is on the card.
func (h *Historian) insistLocked() {
	h.insisted, h.dirty = h.attempted+1, true
	h.hurry.Wake()
}

// visit brings the card one commit nearer to memory, and reports whether another
// should follow at once.
func (h *Historian) visit() (more bool) {
	err := h.attach()
	if err == nil {
		more, err = h.commit()
	}
	if errors.Is(err, syscall.ENOSPC) && h.card.spendReserve() {
		return true
	}
	if errors.Is(err, store.ErrCorrupt) && h.card.db != nil && !h.card.readOnly {
		h.suspect(h.card.db, err)
		return true
	}
	h.settle(err)
	return more && err == nil
}

// suspect has a database set aside, if err says that it is corrupt.
func (h *Historian) suspect(db *store.DB, err error) {
	if errors.Is(err, store.ErrCorrupt) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if db == h.db {
			h.damage = db
			h.hurry.Wake()
		}
	}
}

func (h *Historian) commit() (more bool, err error) {
	c := &h.card
	if c.readOnly {
		if err := c.unwritable(); err != nil {
			return false, err
		}
		return false, syscall.EROFS // for the last time
	}
	uncounted, err := h.recount()
	if err != nil {
		return false, err
	}
	change, crowded, err := h.makeRoom()
	if err != nil {
		return false, err
	}

	h.mu.Lock()
	if len(h.tail)+len(h.journal)+len(change.Evict) == 0 && change.Shrink == 0 && !h.dirty && h.trouble == nil {
		h.mu.Unlock()
		return uncounted, nil // nothing to say
	}
	taken := h.snapshotLocked(&change)
	h.mu.Unlock()

	began := time.Now()
	if err = c.db.Commit(change); err != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.putBackLocked(taken)
		return false, err
	}
	took := time.Since(began)
	c.ledger = change.Records[len(change.Records)-1].Data
	h.mu.Lock()
	h.committedLocked(change, taken)
	h.figures.committed(change, h.clock.Now(), took)
	closed, behind := h.closed, taken.behind
	h.mu.Unlock()
	return behind || !closed && (crowded || uncounted), h.tidy(change, taken)
}

// snapshot is what a commit has taken from memory.
type snapshot struct {
	unsaved
	ledger ledger
	behind bool // the tail did not fit into it
}

// snapshotLocked adds to change as much of the tail as fits, all else that is
// unsaved, and last the ledger.
func (h *Historian) snapshotLocked(change *store.Change) snapshot {
	change.Blocks = slices.Clone(h.tail[:h.fittingLocked()])
	change.JournalSize = h.limits.journalSize()
	for _, r := range h.refusals {
		if !r.onCard {
			r.onCard = true
			h.saveLocked(store.Quarantine, r.ID, encodeJSON(*r))
		}
	}
	h.attempted++
	taken := snapshot{unsaved: h.unsaved, ledger: h.ledgerLocked(), behind: len(change.Blocks) < len(h.tail)}
	h.dirty, h.records, h.journal, h.writing = false, nil, nil, h.journal

	taken.ledger.Commit++
	for key, data := range taken.records {
		change.Records = append(change.Records, store.Record{Table: key.table, ID: key.id, Data: data})
	}
	change.Records = append(change.Records, taken.journal...)
	if taken.behind {
		taken.checkpoint = nil // it would be ahead of the blocks
		for name, f := range h.feeds {
			c := taken.ledger.Cursors[name]
			c.Unwritten = f.owedInLocked(h.tail[len(change.Blocks):])
			taken.ledger.Cursors[name] = c
		}
	} else {
		h.checkpoint = nil
		if h.closed {
			taken.ledger.State = stateStopped
		}
	}
	if taken.checkpoint != nil {
		change.Records = append(change.Records, store.Record{Table: store.Checkpoint, Data: taken.checkpoint})
	}
	change.Records = append(change.Records, store.Record{Table: store.Ledger, Data: encodeJSON(taken.ledger)})
	return taken
}

// fittingLocked returns how many blocks of the tail go into one commit.
func (h *Historian) fittingLocked() int {
	size := int64(0)
	for i, b := range h.tail {
		if size += b.Size(); size > h.limits.commitSize() && i > 0 {
			return i
		}
	}
	return len(h.tail)
}

func (h *Historian) ledgerLocked() ledger {
	l := h.ledger
	l.Next, l.Epoch, l.State, l.Cursors = h.next, *h.current(), stateRunning, make(map[string]cursor, len(h.feeds))
	for name, f := range h.feeds {
		c := f.cursor
		c.Losses = slices.Clone(c.Losses)
		l.Cursors[name] = c
	}
	return l
}

// putBackLocked returns what a commit failed to write, unless there is newer.
func (h *Historian) putBackLocked(taken snapshot) {
	if taken.records != nil {
		maps.Copy(taken.records, h.records)
		h.records = taken.records
	}
	newer := h.journal
	h.journal, h.writing, h.dirty = taken.journal, nil, true
	h.journalLocked(newer...)
	if h.checkpoint == nil {
		h.checkpoint = taken.checkpoint
	}
}

func (h *Historian) committedLocked(change store.Change, taken snapshot) {
	h.made, h.ledger.Commit, h.writing = taken.attempted, taken.ledger.Commit, nil
	h.lastCommit = slices.DeleteFunc(h.lastCommit, func(b store.Block) bool { return spans(change.Evict).has(b.Seq) })
	if n := len(change.Blocks); n > 0 {
		h.lastCommit = change.Blocks
		h.removeLocked(func(b store.Block) bool { return b.Seq <= change.Blocks[n-1].Seq })
		for _, b := range change.Blocks {
			h.figures.usage.Samples += int64(b.Samples)
		}
		if h.hole.open && change.Blocks[n-1].Seq >= h.hole.next && !taken.behind && !h.closed {
			h.hole.open = false
			h.restartFiltersLocked() // a value that has stayed the same since the hole is nowhere
		}
	}
	h.forgetCataloguesLocked()
	h.announceLocked()
}

// settle acts on the outcome of a visit.
func (h *Historian) settle(err error) {
	if err != nil && !h.card.readOnly && !errors.Is(err, syscall.ENOSPC) {
		h.detach() // the card may have to be unmounted to be mended
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if err != nil {
		h.figures.FailedWrites++
		h.troubleLocked(err)
	} else if h.trouble != nil {
		h.trouble = nil
		h.events.Clear(alertCard, h.dir, "history is being written to "+h.dir+" again")
	}
}

func (h *Historian) stalled() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.troubleLocked(errStalled)
}

const alertCard events.Code = "card-failed"

func (h *Historian) troubleLocked(err error) {
	if h.trouble == nil {
		defer h.announceLocked()
	}
	h.trouble = err
	cause := err
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		cause = failure.Err // which file it was changes from try to try
	}
	h.events.Raise(events.Alert{
		Topic: events.Service, Code: alertCard, Subject: h.dir, Next: advice(err, h.dir),
		Message: fmt.Sprintf("history cannot be written to %s (%v) and is kept in memory", h.dir, cause),
	})
}
