package store

import (
	"database/sql"
	"errors"
	"math"
)

// batchSize bounds the bytes of records that one query reads.
const batchSize = 64 << 10

// Usage is how large a database is, its write-ahead log aside.
type Usage struct {
	File    int64 // bytes
	Used    int64 // bytes that are not in free pages
	Samples int64
}

// Usage measures the database.
func (db *DB) Usage() (Usage, error) {
	var pages, free, samples int64
	err := errors.Join(
		db.reader.QueryRow("PRAGMA page_count").Scan(&pages),
		db.reader.QueryRow("PRAGMA freelist_count").Scan(&free),
		db.reader.QueryRow("SELECT coalesce(sum(samples), 0) FROM ledger").Scan(&samples))
	return Usage{File: pages * pageSize, Used: (pages - free) * pageSize, Samples: samples}, classify(err)
}

// Selection chooses blocks.
type Selection struct {
	Span
	Backward bool  // newest first
	Size     int64 // stop at the block that reaches this many bytes
	Samples  int   // or this many samples, unless 0

	// With a HighTag, only blocks that may hold a tag from LowTag up to, but not
	// including, HighTag.
	LowTag, HighTag int
}

// Blocks returns the first blocks of a selection; none only if it has none.
func (db *DB) Blocks(s Selection) ([]Block, error) {
	query := "SELECT seq, data FROM blocks WHERE seq >= ? AND seq < ? AND high_tag >= ? AND low_tag < ? ORDER BY seq"
	if s.Backward {
		query += " DESC"
	}
	if s.HighTag == 0 {
		s.HighTag = math.MaxInt32
	}
	rows, err := db.reader.Query(query, s.From, s.To, s.LowTag, s.HighTag)
	if err != nil {
		return nil, classify(err)
	}
	defer rows.Close()
	var found []Block
	for size, samples := int64(0), 0; rows.Next(); {
		var seq int64
		var envelope owned
		if err := rows.Scan(&seq, &envelope); err != nil {
			return nil, classify(err)
		}
		block, err := unwrapBlock(envelope)
		if err != nil || block.Seq != seq || seq < s.From || seq >= s.To {
			return nil, errChecksum
		}
		found = append(found, block)
		size, samples = size+block.Size(), samples+block.Samples
		if size >= s.Size || s.Samples > 0 && samples >= s.Samples {
			break
		}
	}
	return found, classify(rows.Err())
}

// owned takes over a blob, which the driver has already copied out of SQLite.
type owned []byte

func (o *owned) Scan(column any) error {
	*o, _ = column.([]byte)
	return nil
}

// Seek returns the sequence number that parts a span's blocks whose Last is
// before t from the others. Last must never fall within the span.
func (db *DB) Seek(span Span, t int64) (int64, error) {
	for span.From < span.To {
		middle := span.From + (span.To-span.From)/2
		var seq, last int64
		err := db.reader.QueryRow("SELECT seq, coalesce(last, 0) FROM blocks WHERE seq >= ? AND seq < ? ORDER BY seq LIMIT 1",
			middle, span.To).Scan(&seq, &last)
		switch {
		case err != nil && !errors.Is(err, sql.ErrNoRows):
			return 0, classify(err)
		case err == nil && last < t:
			span.From = max(seq, middle) + 1
		default:
			span.To = middle
		}
	}
	return span.From, nil
}

// Record returns the data of one record, or nil if there is none.
func (db *DB) Record(table Table, id int64) ([]byte, error) {
	var envelope owned
	err := db.reader.QueryRow("SELECT data FROM "+tableNames[table]+" WHERE id = ?", id).Scan(&envelope)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return nil, classify(err)
	}
	if envelope == nil {
		return nil, nil
	}
	record, err := unwrapRecord(envelope)
	return record.Data, err
}

// Records passes on the records of a table by ID, or of a journal oldest first.
// No query is open while each runs.
func (db *DB) Records(table Table, each func(Record) error) error {
	for after := int64(math.MinInt64); ; {
		batch, last, err := db.recordsAfter(table, after)
		if err != nil || len(batch) == 0 {
			return classify(err)
		}
		for _, record := range batch {
			if err := each(record); err != nil {
				return err
			}
		}
		after = last
	}
}

func (db *DB) recordsAfter(table Table, after int64) (batch []Record, last int64, err error) {
	rows, err := db.reader.Query("SELECT rowid, data FROM "+tableNames[table]+" WHERE rowid > ? ORDER BY rowid", after)
	if err != nil {
		return nil, 0, err
	}
	defer rows.Close()
	for size := 0; size < batchSize && rows.Next(); {
		var envelope owned
		if err := rows.Scan(&last, &envelope); err != nil {
			return nil, 0, err
		}
		record, err := unwrapRecord(envelope)
		if err != nil || last <= after {
			return nil, 0, errChecksum
		}
		batch, size = append(batch, record), size+len(envelope)
	}
	return batch, last, rows.Err()
}
