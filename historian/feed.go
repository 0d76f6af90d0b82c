package historian

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"pollard/historian/internal/store"
	"pollard/internal/tag"
)

// Feed is one uplink's way through the log. Take and Ack belong to one goroutine
// at a time; the other methods are safe for concurrent use.
type Feed struct {
	h    *Historian
	name string

	// Guarded by the historian's mutex.
	cursor     cursor
	flight     flight
	unreadable bool // the card failed it, and is not worth trying before the next tick
	removed    bool
	urgent     urgentTags

	// Take's own.
	builder chunkBuilder
	reading <-chan cardRead // a read that the card has not answered
}

// flight is the blocks of the chunk that is out.
type flight struct {
	span   store.Span
	blocks []store.Block // without their data, and counting the feed's samples only
}

func (f *flight) renumber(by int64) {
	f.span = store.Span{From: f.span.From + by, To: f.span.To + by}
	for i := range f.blocks {
		f.blocks[i].Seq += by
	}
}

// Feed returns the feed of a Subscriber that Apply was given. It serves until an
// Apply leaves that name out. The feed of any other name never has anything.
func (h *Historian) Feed(name string) *Feed {
	h.mu.Lock()
	defer h.mu.Unlock()
	if f := h.feeds[name]; f != nil {
		return f
	}
	return &Feed{h: h, name: name, removed: true}
}

func (h *Historian) newFeedLocked(name string, tags tag.Globs, from int64) *Feed {
	f := &Feed{h: h, name: name, cursor: newCursor(tags, from)}
	f.recountLocked()
	return f
}

// subscribeLocked changes over to other uplinks. A new one starts at the lowest
// cursor there was, or at the oldest block if it is the first.
func (h *Historian) subscribeLocked(uplinks []Subscriber) {
	lowest := int64(forever)
	for _, f := range h.feeds {
		lowest = min(lowest, f.cursor.Owed[0].From)
	}
	if lowest == forever {
		lowest = h.epochs[0].Start
	}
	old := h.feeds
	h.feeds = make(map[string]*Feed, len(uplinks))
	for _, u := range uplinks {
		f := old[u.Name]
		delete(old, u.Name)
		if f == nil {
			f = h.newFeedLocked(u.Name, u.Tags, lowest)
		} else if !slices.Equal(f.cursor.Tags, u.Tags) {
			f.cursor.Tags, f.flight = u.Tags, flight{} // so what is in flight comes again
			f.recountLocked()
		}
		h.feeds[u.Name] = f
	}
	for name, f := range old {
		f.removed, f.cursor = true, cursor{}
		h.events.Clear(alertLost, name, "")
	}
	h.releaseLocked(func(r *refusal) bool { return h.feeds[r.Uplink] == nil })
	h.announceLocked()
}

// recountLocked counts what is pending in the tail, and leaves the card to visits.
func (f *Feed) recountLocked() {
	c, h := &f.cursor, f.h
	c.Pending, c.Counted = f.owedInLocked(h.tail).Samples, h.tailStartLocked()
	if i := slices.IndexFunc(h.tail, func(b store.Block) bool { return c.Owed.has(b.Seq) }); i >= 0 {
		c.Since = h.tail[i].First
	}
	if c.Owed[0].From >= c.Counted {
		c.Counted = beginning
	}
}

// owedInLocked returns what the feed would lose with some blocks of the tail.
func (f *Feed) owedInLocked(tail []store.Block) (loss Loss) {
	for _, b := range tail {
		if h := f.h; f.cursor.Owed.has(b.Seq) {
			loss.add(h.lossOfLocked(b, f.cursor.count(&h.decoder, b, h.tailCatalogueLocked(b)), reasonCardFailed))
		}
	}
	return loss
}

// recount counts some more of the card's blocks for a feed that is new or has a
// new filter, newest first. It reports whether there may be more to count.
func (h *Historian) recount() (more bool, err error) {
	h.mu.Lock()
	var f *Feed
	var span store.Span
	for _, feed := range h.feeds {
		if c := feed.cursor; c.Counted != beginning {
			f, span = feed, store.Span{From: max(c.Owed[0].From, h.epochs[0].Start), To: c.Counted}
		}
	}
	h.mu.Unlock()
	if f == nil {
		return false, nil
	}
	blocks, err := h.card.db.Blocks(store.Selection{Span: span, Backward: true, Size: 4 * readSize})
	if err != nil {
		return false, err
	}
	lists, err := h.cataloguesFor(blocks, nil)
	if err != nil {
		return false, err
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	c := &f.cursor
	if f.removed || c.Counted != span.To || lists == nil && len(c.Tags) > 0 {
		return true, nil // it has changed meanwhile
	}
	c.Counted = beginning
	for _, b := range blocks {
		if c.Counted = b.Seq; c.Owed.has(b.Seq) {
			c.Pending, c.Since = c.Pending+c.count(&h.decoder, b, lists.of(b)), b.First
		}
	}
	return true, nil
}

// catalogues are by their IDs.
type catalogues map[int64]*catalogue

// of returns the catalogue of a block, or nil.
func (lists catalogues) of(b store.Block) *catalogue {
	header, _ := readHeader(b)
	return lists[header.catalogue]
}

// cataloguesFor gives a sync the catalogues that it needs to count blocks of the card.
// That is nil if every uplink takes all tags. Those in known are not read again.
func (h *Historian) cataloguesFor(blocks []store.Block, known catalogues) (lists catalogues, err error) {
	h.mu.Lock()
	needed, inMemory := h.filtersLocked(), maps.Clone(h.catalogues)
	h.mu.Unlock()
	if !needed {
		return nil, nil
	}
	lists = catalogues{}
	for _, b := range blocks {
		header, _ := readHeader(b)
		id := header.catalogue
		if lists[id] = cmp.Or(lists[id], known[id], inMemory[id]); lists[id] == nil {
			if lists[id], err = new(decoder).readCatalogue(h.card.db, id); err != nil {
				return nil, err
			}
		}
	}
	return lists, nil
}

// filtersLocked reports whether any uplink takes only some of the tags.
func (h *Historian) filtersLocked() bool {
	for _, f := range h.feeds {
		if len(f.cursor.Tags) > 0 {
			return true
		}
	}
	return false
}

func (h *Historian) pinnedLocked(seq int64) bool { return h.pinnedEndLocked(seq) > seq }

// pinnedEndLocked returns the end of the blocks that are in flight with seq, or seq.
func (h *Historian) pinnedEndLocked(seq int64) int64 {
	end := seq
	for _, f := range h.feeds {
		if span := f.flight.span; span.From <= seq {
			end = max(end, span.To)
		}
	}
	return end
}

// readableLocked returns the owed blocks that can be had now.
func (f *Feed) readableLocked() spans {
	limits := store.Span{From: beginning, To: f.h.readableEndLocked()}
	if f.unreadable || f.h.db == nil {
		limits.From = f.h.tailStartLocked()
	}
	return f.cursor.Owed.within(limits)
}

// Wait returns once Take is worth calling, or with the error of ctx.
func (f *Feed) Wait(ctx context.Context) error {
	return f.h.await(ctx, func() bool {
		return !f.h.closed && (len(f.cursor.Losses) > 0 || len(f.readableLocked()) > 0)
	})
}

// await returns once holds, which it calls with the mutex held, is true.
func (h *Historian) await(ctx context.Context, holds func() bool) error {
	for {
		h.mu.Lock()
		done, changed := holds(), h.changed
		h.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		}
	}
}

// Ack moves the cursor past the chunk that Take last returned, and settles the
// losses that are in it. It is durable with the next commit.
func (f *Feed) Ack(chunk *Chunk) {
	f.h.mu.Lock()
	defer f.h.mu.Unlock()
	f.landLocked()
	f.settleLossesLocked(chunk.Lost)
	if f.h.finished {
		f.h.announceLocked()
	}
}

func (f *Feed) landLocked() {
	c := &f.cursor
	for _, b := range f.flight.blocks {
		c.settle(b.Seq, b.Last, int64(b.Samples))
	}
	c.Owed, f.flight, f.h.dirty = c.Owed.without(f.flight.span), flight{}, true
	if len(c.Owed) > 0 && c.Owed[0].From >= f.h.next {
		c.Pending = 0
	}
}

// urgentTags remembers which tags some globs pick.
type urgentTags struct {
	catalogue   int64
	globs, tags tag.Globs
	places      []int32
}

// Urgent reports whether a sample that was taken in this run, of a tag that globs
// match, is pending.
func (f *Feed) Urgent(globs tag.Globs) bool {
	h, u := f.h, &f.urgent
	h.mu.Lock()
	defer h.mu.Unlock()
	if u.catalogue != h.catalogue.id || !slices.Equal(u.globs, globs) || !slices.Equal(u.tags, f.cursor.Tags) {
		*u = urgentTags{catalogue: h.catalogue.id, globs: globs, tags: f.cursor.Tags}
		for place, info := range h.catalogue.tags {
			if globs.Match(info.Name) && f.cursor.Tags.Match(info.Name) {
				u.places = append(u.places, int32(place))
			}
		}
	}
	readable := f.readableLocked()
	return slices.ContainsFunc(u.places, func(place int32) bool { return readable.has(h.slots[place].newestBlock) })
}

// FeedStatus is the state of a feed. Counts are samples.
type FeedStatus struct {
	Pending     int64
	Lost        int64 // since the uplink was first configured
	Quarantined int64
	Oldest      int64 // about when the oldest pending sample was taken, in Unix milliseconds; 0 if none
}

// Status returns the feed's present state.
func (f *Feed) Status() FeedStatus {
	f.h.mu.Lock()
	defer f.h.mu.Unlock()
	status := FeedStatus{Pending: f.cursor.Pending, Lost: f.cursor.Lost, Oldest: f.oldestLocked()}
	for _, r := range f.h.refusals {
		if r.Uplink == f.name {
			status.Quarantined += r.Samples
		}
	}
	return status
}

func (f *Feed) oldestLocked() int64 {
	c, es := &f.cursor, f.h.epochs
	if c.Pending == 0 {
		return 0
	}
	return es[es.find(c.Owed[0].From)].pendingSince(c.Since)
}
