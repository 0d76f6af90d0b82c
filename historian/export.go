package historian

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"pollard/historian/internal/store"
	"pollard/internal/atomicfile"
)

// Export writes the history as it is at this moment, with each uplink's cursor and
// quarantine and the events, in the form that Restore reads.
func (a *Archive) Export(ctx context.Context, w io.Writer) error {
	v, records, err := a.exportView()
	if err != nil {
		return err
	}
	return v.failed(store.Dump(w, func(out store.Visitor) error {
		if err := v.exportEpochs(ctx, out); err != nil {
			return err
		}
		for _, record := range records {
			if err := out.Record(record); err != nil {
				return err
			}
		}
		if err := errors.Join(v.journalRecords(store.Events, out.Record), v.journalRecords(store.Pauses, out.Record)); err != nil {
			return err
		}
		if len(v.epochs) == 0 {
			return nil
		}
		return v.walk(store.Selection{Span: store.Span{From: v.epochs[0].Start, To: v.next}}, func(b store.Block) error {
			return cmp.Or(ctx.Err(), out.Block(b))
		})
	}))
}

// exportView returns a view, and the ledger and quarantine that belong with it.
func (a *Archive) exportView() (v *view, records []store.Record, err error) {
	var l ledger
	var refusals []*refusal
	if h := a.h; h != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.db == nil {
			return nil, nil, fmt.Errorf("the history in %s cannot be read now: %w", h.dir, cmp.Or(h.trouble, errNoCard))
		}
		h.sealLocked()
		v, l, refusals = h.viewLocked(), h.ledgerLocked(), h.refusals
	} else {
		v, l, refusals = a.view(), a.stored.ledger, a.stored.refusals
	}
	if len(v.epochs) == 0 {
		return v, nil, nil
	}
	// The run may go on beyond the backup, so no start must take it for cut off here.
	l.State, l.Store, l.Salvaged, l.Epoch = stateRestored, rand.Uint64(), false, v.epochs[len(v.epochs)-1]
	l.Cursors = maps.Clone(l.Cursors)
	for name, c := range l.Cursors {
		c.Counted = l.Next // blocks may be evicted before they are copied
		l.Cursors[name] = c
	}
	records = append(records, store.Record{Table: store.Ledger, Data: encodeJSON(l)})
	for _, r := range refusals {
		records = append(records, store.Record{Table: store.Quarantine, ID: r.ID, Data: encodeJSON(*r)})
	}
	return v, records, nil
}

func (v *view) exportEpochs(ctx context.Context, out store.Visitor) error {
	for _, e := range v.epochs {
		if err := out.Record(store.Record{Table: store.Epochs, ID: e.Start, Data: encodeJSON(e)}); err != nil {
			return err
		}
	}
	return v.eachCatalogue(ctx, func(list *catalogue) error {
		data := list.encode()
		return cmp.Or(out.Record(store.Record{Table: store.Catalogue, ID: list.id, Data: data}),
			out.Record(store.Record{Table: store.CatalogueCopy, ID: list.id, Data: data}))
	})
}

// File returns the file that holds the history of a data directory.
func File(dir string) string { return filepath.Join(dir, databaseFile) }

// VerifyExport fails unless what Export wrote is whole, and of a known format.
func VerifyExport(ctx context.Context, export io.Reader) error {
	return store.ReadDump(export, store.Visitor{
		Block:  func(store.Block) error { return ctx.Err() },
		Record: func(store.Record) error { return nil },
	})
}

// Restore replaces the history in a data directory with what Export wrote, whole or
// not at all. It fails while a gateway runs there.
func Restore(ctx context.Context, dir string, export io.Reader) error {
	c := card{dir: dir}
	if err := c.claim(); errors.Is(err, errInUse) {
		return fmt.Errorf("a gateway is running on %s: stop it first", dir)
	} else if err != nil {
		return withAdvice(err, dir)
	}
	defer c.release()
	temporary := c.path("history.restoring")
	defer os.RemoveAll(temporary + store.LogSuffix)
	defer os.RemoveAll(temporary)
	if err := fill(ctx, temporary, export); err != nil {
		return err
	}
	// The old log goes first: it must never meet the new database.
	for _, file := range []string{databaseFile + store.LogSuffix, ledgerFile, damagedFile, damagedFile + store.LogSuffix} {
		if err := os.RemoveAll(c.path(file)); err != nil {
			return err
		}
	}
	if err := os.Rename(temporary, File(dir)); err != nil {
		return err
	}
	return atomicfile.SyncDir(dir)
}

// fill makes a database of an export.
func fill(ctx context.Context, path string, export io.Reader) error {
	const commitSize = 4 << 20
	if err := store.Create(path); err != nil {
		return err
	}
	db, err := store.Open(path)
	if err != nil {
		return err
	}
	var change store.Change
	size := 0
	added := func(data []byte) error {
		if size += len(data) + blockEffort; size < commitSize {
			return nil
		}
		err := cmp.Or(ctx.Err(), db.Commit(change))
		change, size = store.Change{}, 0
		return err
	}
	err = store.ReadDump(export, store.Visitor{
		Block: func(b store.Block) error {
			change.Blocks = append(change.Blocks, b)
			return added(b.Data)
		},
		Record: func(r store.Record) error {
			change.Records = append(change.Records, r)
			return added(r.Data)
		},
	})
	if err == nil {
		err = db.Commit(change)
	}
	if err == nil {
		_, err = load(db)
	}
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	// SQLite closes without a word if it cannot empty the log into the database.
	if _, err := os.Stat(path + store.LogSuffix); err == nil {
		return unix.ENOSPC
	}
	return nil
}
