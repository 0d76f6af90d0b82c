package historian

import (
	"pollard/historian/store"
	"pollard/internal/tag"
)

// The commit buffer is sealed early once it holds this many samples, or
// bufferedPerTag for each tag if that is more.
const (
	leastBuffer    = 1 << 16
	bufferedPerTag = 6
)

// recorder is the part of a Historian that turns readings into blocks.
type recorder struct {
	catalogue *catalogue
	slots     []slot  // in the catalogue's order
	places    []int32 // by tag.ID: one more than the tag's place, or 0
	watches   []watch
	floor     int64 // the least time for the first sample of a filter

	cells   []cell      // the commit buffer
	texts   []tag.Value // the values of the cells that hold text
	kept    []tag.Sample
	encoder encoder

	hole         hole
	checkpointed int64 // when the last checkpoint was taken
}

// slot is the state of one tag.
type slot struct {
	filter      Filter
	source      int64 // a hash of Tag.Source
	newestBlock int64 // that has a sample of it
	first, last int32 // one more than the index of its first and last cell, or 0
	watch       int32
}

// cell is a sample in the commit buffer, in 24 bytes and without a pointer.
type cell struct {
	t       int64
	bits    uint64 // for text, an index into texts
	next    int32  // as slot.first
	kind    tag.Kind
	exp     int8
	quality tag.Quality
}

// Record offers readings to their tags' filters. It never waits for the card, and
// ignores tags that Apply was not given.
func (h *Historian) Record(readings []tag.Reading) {
	h.mu.Lock()
	defer h.mu.Unlock()
	at, t := tag.Instant(never), int64(0)
	for i := range readings {
		r := &readings[i]
		if uint64(r.ID) >= uint64(len(h.places)) || h.places[r.ID] == 0 {
			continue
		}
		if r.At != at {
			at, t = r.At, h.timelineLocked(r.At)
		}
		s := &h.slots[h.places[r.ID]-1]
		if w := &h.watches[s.watch]; t > w.last {
			h.polledLocked(w, t)
		}
		if s.filter.started && t < s.filter.newest {
			h.figures.OutOfOrder++
		}
		h.figures.Offered++
		h.offerLocked(s, tag.Sample{T: t, Value: r.Value, Quality: r.Quality})
	}
	if len(h.cells) >= max(leastBuffer, bufferedPerTag*len(h.slots)) {
		h.sealLocked()
		h.hurry()
	}
}

func (h *Historian) offerLocked(s *slot, sample tag.Sample) {
	if !s.filter.started {
		sample.T = max(sample.T, h.floor)
	}
	h.bufferLocked(s, s.filter.Offer(sample, h.kept[:0]))
}

func (h *Historian) bufferLocked(s *slot, kept []tag.Sample) {
	h.kept = kept
	for i := range kept {
		sample := &kept[i]
		c := cell{t: sample.T, bits: sample.Value.Bits(), kind: sample.Value.Kind(), exp: sample.Value.Exp(), quality: sample.Quality}
		if c.kind >= tag.KindString {
			c.bits, h.texts = uint64(len(h.texts)), append(h.texts, sample.Value)
		}
		h.cells = append(h.cells, c)
		n := int32(len(h.cells))
		if s.last == 0 {
			s.first = n
		} else {
			h.cells[s.last-1].next = n
		}
		s.last = n
	}
}

func (h *Historian) flushLocked() {
	for i := range h.slots {
		s := &h.slots[i]
		h.bufferLocked(s, s.filter.Flush(h.kept[:0]))
	}
}

// markLocked ends a tag's history for now, with a quality that says why.
func (h *Historian) markLocked(s *slot, why tag.Quality) {
	h.offerLocked(s, tag.Sample{T: h.current().Last, Quality: why})
}

// restartFiltersLocked has each tag's next reading stored, whatever it is.
func (h *Historian) restartFiltersLocked() {
	h.flushLocked()
	h.sealLocked()
	for i := range h.slots {
		h.slots[i].filter = NewFilter(h.slots[i].filter.rules)
	}
	h.floor = h.current().Last + 1
}

// sealLocked moves the commit buffer to the tail, as blocks.
func (h *Historian) sealLocked() {
	h.passTimeLocked(h.clock.Now())
	if len(h.cells) == 0 {
		return
	}
	e := h.current()
	for i := range h.cells {
		e.Last = max(e.Last, h.cells[i].t)
	}
	h.encoder.begin(*e, h.next, len(h.cells))
	for place := range h.slots {
		if s := &h.slots[place]; s.first != 0 {
			s.newestBlock = h.encoder.block.Seq
			h.encoder.add(place, h.bufferedLocked(s))
			s.first, s.last = 0, 0
		}
	}
	h.figures.Kept += int64(len(h.cells))
	clear(h.texts)
	h.cells, h.texts = h.cells[:0], h.texts[:0]
	for _, b := range h.encoder.end() {
		e.Lag = max(e.Lag, b.Last-b.First)
		h.appendLocked(b)
	}
	h.boundTailLocked()
	if h.trouble != nil {
		h.announceLocked()
	}
}

// bufferedLocked returns a tag's samples in the commit buffer, until its next call.
func (h *Historian) bufferedLocked(s *slot) []tag.Sample {
	h.kept = h.kept[:0]
	for n := s.first; n != 0; n = h.cells[n-1].next {
		c := &h.cells[n-1]
		value := tag.FromBits(c.kind, c.bits, c.exp)
		if c.kind >= tag.KindString {
			value = h.texts[c.bits]
		}
		h.kept = append(h.kept, tag.Sample{T: c.t, Value: value, Quality: c.quality})
	}
	return h.kept
}

// retagLocked changes over to another list of tags.
func (h *Historian) retagLocked(tags []Tag, list *catalogue) {
	h.passTimeLocked(h.clock.Now())
	successors := h.retireLocked(tags)
	h.sealLocked()

	slots, highest := make([]slot, len(tags)), tag.ID(0)
	for place, t := range tags {
		slots[place] = slot{filter: NewFilter(t.Rules), source: hashID([]byte(t.Source)), newestBlock: never}
		if old := successors[t.Info.Name]; old != nil {
			slots[place] = *old
			slots[place].filter.rules = t.Rules // an equal one, so that the old configuration can go
		}
		highest = max(highest, t.Info.ID)
	}
	h.slots, h.places = slots, make([]int32, highest+1)
	for place, t := range tags {
		h.places[t.Info.ID] = int32(place) + 1
	}
	h.rewatchLocked(tags)

	if h.applied {
		h.floor = h.current().Last + 1
		if list.id != h.catalogue.id {
			h.beginEpochLocked()
		}
	}
	h.catalogue, h.catalogues[list.id] = list, list
	if e := h.current(); e.Catalogue != list.id {
		h.saveCatalogueLocked(list)
		old := e.Catalogue
		e.Catalogue = list.id
		h.saveEpochLocked(*e)
		h.releaseCatalogueLocked(old)
	}
	if h.applied && h.checkpointed == never {
		h.checkpointLocked() // the last one is of another epoch, and untouched tags still hold their lines
	}
}

// retireLocked flushes the tags that change and marks those that go. It returns
// the slots of the others, by name.
func (h *Historian) retireLocked(tags []Tag) map[string]*slot {
	if len(h.slots) == 0 {
		return nil
	}
	next := make(map[string]*Tag, len(tags))
	for i := range tags {
		next[tags[i].Info.Name] = &tags[i]
	}
	unchanged := make(map[string]*slot, len(tags))
	for place, info := range h.catalogue.tags {
		switch s, t := &h.slots[place], next[info.Name]; {
		case t == nil:
			h.markLocked(s, tag.Removed)
		case *t.Rules != *s.filter.rules || hashID([]byte(t.Source)) != s.source || !sameInfo(t.Info, info):
			h.bufferLocked(s, s.filter.Flush(h.kept[:0]))
		default:
			unchanged[info.Name] = s
		}
	}
	return unchanged
}

// saveCatalogueLocked has both copies of a catalogue written, unless they are.
func (h *Historian) saveCatalogueLocked(c *catalogue) {
	for _, e := range h.epochs[:len(h.epochs)-1] {
		if e.Catalogue == c.id {
			return
		}
	}
	h.saveBothLocked(c.id, c.encode())
}

func (h *Historian) saveBothLocked(catalogue int64, data []byte) {
	h.saveLocked(store.Catalogue, catalogue, data)
	h.saveLocked(store.CatalogueCopy, catalogue, data)
}

// releaseCatalogueLocked deletes a catalogue, unless an epoch needs it.
func (h *Historian) releaseCatalogueLocked(id int64) {
	for _, e := range h.epochs {
		if e.Catalogue == id {
			return
		}
	}
	h.saveBothLocked(id, nil)
	delete(h.catalogues, id)
}
