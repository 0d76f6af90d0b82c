package historian

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"pollard/historian/internal/store"
	"pollard/internal/tag"
)

const checkpointInterval = time.Minute

// checkpoint is what a flush would have stored, at one moment of one epoch.
type checkpoint struct {
	Run       uint64   `json:"run"`
	First     int64    `json:"first"` // with Run and Catalogue, this names the epoch
	Catalogue int64    `json:"catalogue"`
	At        int64    `json:"at"`
	Held      []packed `json:"held"`
}

// packed is a block that is kept inside a record.
type packed struct {
	Samples int    `json:"samples"`
	Data    []byte `json:"data"`
}

func packBlocks(blocks []store.Block) []packed {
	all := make([]packed, len(blocks))
	for i, b := range blocks {
		all[i] = packed{Samples: b.Samples, Data: b.Data}
	}
	return all
}

// unpackBlocks passes on the samples of blocks whose catalogue has so many tags.
func (d *decoder) unpackBlocks(blocks []packed, tags int, each func(place int, samples []tag.Sample)) error {
	for _, p := range blocks {
		err := d.decode(store.Block{Samples: p.Samples, Data: p.Data}, tags, 0, everyTag, func(place int, samples []tag.Sample) error {
			each(place, samples)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// checkpointLocked takes a checkpoint. The commit buffer must be empty.
func (h *Historian) checkpointLocked() {
	e := h.current()
	h.encoder.begin(*e, e.Start, blockSamples-1)
	for place := range h.slots {
		h.kept = h.slots[place].filter.pending(h.kept[:0])
		h.encoder.add(place, h.kept)
	}
	held := h.encoder.end()
	for _, b := range held {
		e.Last = max(e.Last, b.Last)
	}
	if len(held) > 0 { // else the last one is overtaken by what was stored since
		h.checkpoint = encodeJSON(checkpoint{Run: e.Run, First: e.First, Catalogue: e.Catalogue, At: e.Last, Held: packBlocks(held)})
	}
	h.checkpointed, h.dirty = e.Last, true // the commit also shows that the run still goes on
}

// stored is what a database says, apart from its blocks and journals.
type stored struct {
	ledger   ledger
	epochs   epochs // empty for a new database
	refusals []*refusal

	// After an unclean stop: the blocks that end that run, and their catalogue.
	ending    []store.Block
	catalogue *catalogue
}

func load(db *store.DB) (*stored, error) {
	s := &stored{}
	data, err := db.Record(store.Ledger, 0)
	if err != nil {
		return nil, err
	}
	if data == nil {
		return s, checkNew(db)
	}
	if s.ledger, err = decodeJSON[ledger](data); err != nil {
		return nil, err
	}
	err = db.Records(store.Epochs, decoding(func(e epoch) error {
		if e.Start < s.ledger.Epoch.Start {
			s.epochs = append(s.epochs, e)
		}
		return nil
	}))
	if err != nil {
		return nil, err
	}
	s.epochs = append(s.epochs, s.ledger.Epoch)
	err = db.Records(store.Quarantine, decoding(func(r refusal) error {
		r.onCard = true
		s.refusals = append(s.refusals, &r)
		return nil
	}))
	return s, err
}

// checkNew makes sure that a database without a ledger is new. Salvage may have
// begun to fill it, but only below 0.
func checkNew(db *store.DB) error {
	blocks, err := db.Blocks(store.Selection{Span: store.Span{To: forever}})
	if len(blocks) > 0 {
		return fmt.Errorf("%w: its ledger is missing", store.ErrCorrupt)
	}
	return err
}

// endRun makes the blocks that a run which was cut off still owes: those points of
// its checkpoint that are newer than their tags' last, and a mark for each tag.
func (s *stored) endRun(db *store.DB) error {
	if s.ledger.State != stateRunning {
		return nil
	}
	var d decoder
	e := s.epochs[len(s.epochs)-1]
	list, err := d.readCatalogue(db, e.Catalogue)
	if err != nil {
		return err
	}
	held, err := d.unstoredPoints(db, e, s.ledger.Next, len(list.tags))
	if err != nil {
		return err
	}
	s.mark(list, held, &d)
	return nil
}

// mark ends the last run with the points held for each place, then the marks. What
// is left to send of that run gets a new stream: if the card had failed, newer
// samples may have gone out from memory.
func (s *stored) mark(list *catalogue, held map[int][]tag.Sample, d *decoder) {
	e := &s.epochs[len(s.epochs)-1]
	e.Last++
	for i := range s.epochs {
		if s.epochs[i].Run == e.Run {
			s.epochs[i].Stream = ^s.epochs[i].Stream
		}
	}
	var enc encoder
	enc.begin(*e, s.ledger.Next, len(list.tags)+len(held))
	for place := range list.tags {
		enc.add(place, append(held[place], tag.Sample{T: e.Last, Quality: tag.Shutdown}))
	}
	s.ending, s.catalogue = enc.end(), list
	for _, b := range s.ending {
		e.Lag, s.ledger.Next = max(e.Lag, b.Last-b.First), b.Seq+1
		for name, c := range s.ledger.Cursors {
			c.expect(b, c.count(d, b, list))
			s.ledger.Cursors[name] = c
		}
	}
}

// unstoredPoints returns, by place, the points of an epoch's checkpoint that no
// block has caught up with.
func (d *decoder) unstoredPoints(db *store.DB, e epoch, next int64, tags int) (map[int][]tag.Sample, error) {
	data, err := db.Record(store.Checkpoint, 0)
	if err != nil || data == nil {
		return nil, err
	}
	point, err := decodeJSON[checkpoint](data)
	if err != nil || point.Run != e.Run || point.First != e.First || point.Catalogue != e.Catalogue {
		return nil, err
	}
	held := map[int][]tag.Sample{}
	err = d.unpackBlocks(point.Held, tags, func(place int, samples []tag.Sample) {
		held[place] = append(held[place], samples...)
	})
	if err != nil {
		return nil, err
	}
	since := store.Span{From: e.Start, To: next}
	if since.From, err = db.Seek(since, point.At); err != nil {
		return nil, err
	}
	holds := func(place int) bool { return len(held[place]) > 0 }
	err = viewOf(db).walk(store.Selection{Span: since}, func(b store.Block) error {
		if len(held) == 0 { // as is soon so for a checkpoint that needed no successor
			return errEnough
		}
		return d.decode(b, tags, 0, holds, func(place int, samples []tag.Sample) error {
			last := samples[len(samples)-1].T
			if held[place] = slices.DeleteFunc(held[place], func(s tag.Sample) bool { return s.T <= last }); !holds(place) {
				delete(held, place)
			}
			return nil
		})
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return held, err
}
