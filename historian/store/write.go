package store

import (
	"database/sql"
	"errors"
	"fmt"
	"syscall"
)

// Span is the sequence numbers from From up to, but not including, To.
type Span struct {
	From int64 `json:"from"`
	To   int64 `json:"to"`
}

// Change is what one commit does. Making a change twice is harmless.
type Change struct {
	Evict       []Span
	Blocks      []Block
	Records     []Record // each replaces the one of its ID; nil Data deletes that
	JournalSize int64    // the bytes that each journal may hold; 0 trims none
	Shrink      int64    // bytes of free pages to give back to the file system
}

// Commit makes a change, durably and as a whole.
func (db *DB) Commit(change Change) error {
	if db.writer == nil {
		return syscall.EROFS
	}
	tx, err := db.writer.Begin()
	if err != nil {
		return classify(err)
	}
	if err := apply(tx, change); err != nil {
		_ = tx.Rollback() // after most failures SQLite has done so already
		return classify(err)
	}
	return classify(tx.Commit())
}

func apply(tx *sql.Tx, change Change) error {
	evicted, err := evict(tx, change.Evict)
	if err != nil {
		return err
	}
	added, err := insert(tx, change.Blocks)
	if err != nil {
		return err
	}
	for _, record := range change.Records {
		if err := put(tx, record, change.JournalSize); err != nil {
			return err
		}
	}
	if added != evicted {
		if _, err := tx.Exec("UPDATE ledger SET samples = samples + ?", added-evicted); err != nil {
			return err
		}
	}
	if pages := change.Shrink / pageSize; pages > 0 {
		return shrink(tx, pages)
	}
	return nil
}

func evict(tx *sql.Tx, spans []Span) (samples int64, err error) {
	for _, span := range spans {
		var n int64
		const where = " FROM blocks WHERE seq >= ? AND seq < ?"
		if err := tx.QueryRow("SELECT coalesce(sum(samples), 0)"+where, span.From, span.To).Scan(&n); err != nil {
			return 0, err
		}
		if _, err := tx.Exec("DELETE"+where, span.From, span.To); err != nil {
			return 0, err
		}
		samples += n
	}
	return samples, nil
}

func insert(tx *sql.Tx, blocks []Block) (samples int64, err error) {
	for _, b := range blocks {
		result, err := tx.Exec("INSERT OR IGNORE INTO blocks VALUES (?,?,?,?,?,?,?)",
			b.Seq, b.First, b.Last, b.Samples, b.LowTag, b.HighTag, b.envelope())
		if err != nil {
			return 0, err
		}
		rows, err := result.RowsAffected()
		if err != nil {
			return 0, err
		}
		samples += rows * int64(b.Samples)
	}
	return samples, nil
}

func put(tx *sql.Tx, r Record, journalSize int64) (err error) {
	name := tableNames[r.Table]
	switch {
	case r.Data == nil:
		_, err = tx.Exec("DELETE FROM "+name+" WHERE id = ?", r.ID)
	case r.Table.isJournal():
		const rowOverhead = 64
		end := "(SELECT coalesce(max(position), 0) FROM " + name + ")"
		_, err = tx.Exec("INSERT OR REPLACE INTO "+name+" VALUES ("+end+" + ?, ?, ?)", len(r.Data)+rowOverhead, r.ID, r.envelope())
		if err == nil && journalSize > 0 {
			_, err = tx.Exec("DELETE FROM "+name+" WHERE position <= "+end+" - ?", journalSize)
		}
	default:
		_, err = tx.Exec("INSERT INTO "+name+" (id, data) VALUES (?, ?) ON CONFLICT DO UPDATE SET data = excluded.data",
			r.ID, r.envelope())
	}
	return err
}

// shrink has to read the pragma's rows, since it frees one page for each.
func shrink(tx *sql.Tx, pages int64) error {
	rows, err := tx.Query(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", pages))
	if err != nil {
		return err
	}
	for rows.Next() {
		continue
	}
	return errors.Join(rows.Err(), rows.Close())
}

// Written estimates the bytes that reach the card for a change. Data goes to the
// log and later to the database. The pages that every commit touches, and their
// rounding to blocks, were measured on ext4. Its own journal is not included.
func (c Change) Written() int64 {
	const fixed = 10 << 10
	size := c.Shrink
	for _, b := range c.Blocks {
		size += b.Size()
	}
	for _, r := range c.Records {
		size += int64(len(r.Data))
	}
	return fixed + size*21/10
}
