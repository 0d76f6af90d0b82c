package historian

import (
	"maps"
	"slices"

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
	// the required one has been made, unless the card fails.
	attempted, made, required int64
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

func (h *Historian) journalEventsLocked(news []events.Event) {
	for _, event := range news {
		h.journalLocked(store.Record{Table: store.Events, ID: event.ID, Data: encodeJSON(event)})
	}
}

// requireCommitLocked holds uplinks back until the present state is on the card.
func (h *Historian) requireCommitLocked() {
	h.required, h.dirty = h.attempted+1, true
	h.syncSoon.Wake()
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
