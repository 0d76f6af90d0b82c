package historian

import (
	"slices"

	"pollard/historian/internal/store"
	"pollard/internal/tag"
)

// Coverage is known without writing anything while all goes well: a tag was polled
// throughout each epoch whose catalogue has it, but for the pauses of its group.

// leastPause is the silence, in milliseconds, that makes a pause. For a slow group
// it is three intervals.
const leastPause = 10_000

// pollGroup is the tags of one device that are polled together.
type pollGroup struct {
	Device string `json:"device"`
	Group  string `json:"group"`
}

func groupOf(name, group string) pollGroup {
	return pollGroup{Device: tag.DeviceOf(name), Group: group}
}

// pause is a stretch of a run's timeline in which a group was not polled. Without
// a group, it is one whose samples could not be kept.
type pause struct {
	pollGroup
	Run  uint64 `json:"run"`
	From int64  `json:"from"`
	To   int64  `json:"to"` // forever while it lasts
}

// watch notices the pauses of a group.
type watch struct {
	pollGroup
	last     int64 // when it was last polled
	patience int64
	paused   bool
}

// hole is the latest run of blocks that were given up before they reached the card.
type hole struct {
	from int64 // its time
	next int64 // the sequence number after it
	open bool  // nothing has been committed since
}

func (h *Historian) pauseLocked(group pollGroup, from, to int64) {
	p := pause{pollGroup: group, Run: h.run, From: from}
	id := hashID(encodeJSON(p))
	p.To = to
	h.journal = slices.DeleteFunc(h.journal, func(r store.Record) bool { return r.Table == store.Pauses && r.ID == id })
	h.journalLocked(store.Record{Table: store.Pauses, ID: id, Data: encodeJSON(p)})
}

func (h *Historian) polledLocked(w *watch, t int64) {
	if w.paused || t-w.last > w.patience {
		h.pauseLocked(w.pollGroup, w.last, t)
	}
	w.last, w.paused = t, false
}

// noticeSilenceLocked records the pauses that have not ended.
func (h *Historian) noticeSilenceLocked(now int64) {
	for i := range h.watches {
		if w := &h.watches[i]; !w.paused && now-w.last > w.patience {
			w.paused = true
			h.pauseLocked(w.pollGroup, w.last, forever)
		}
	}
}

func (h *Historian) holeLocked(b store.Block) {
	if h.epochs[h.epochs.find(b.Seq)].Run != h.run {
		return
	}
	if !h.hole.open {
		h.hole = hole{from: b.First, open: true}
	}
	h.hole.next = b.Seq + 1
	h.pauseLocked(pollGroup{}, h.hole.from, b.Last)
}

// rewatchLocked gives each slot the watch of its group.
func (h *Historian) rewatchLocked(tags []Tag) {
	now := h.current().Last
	old := make(map[pollGroup]watch, len(h.watches))
	for _, w := range h.watches {
		old[w.pollGroup] = w
	}
	index := map[pollGroup]int32{}
	h.watches = nil
	for place, t := range tags {
		group := groupOf(t.Info.Name, t.Group)
		i, ok := index[group]
		if !ok {
			w, known := old[group]
			if !known {
				w = watch{pollGroup: group, last: now}
			} else if !w.paused && now-w.last <= w.patience {
				w.last = max(w.last, now-leastPause/2) // its interval may be shorter from here on
			}
			delete(old, group)
			w.patience = leastPause
			i, h.watches = int32(len(h.watches)), append(h.watches, w)
			index[group] = i
		}
		h.slots[place].watch = i
		h.watches[i].patience = max(h.watches[i].patience, 3*t.Rules.Interval.Milliseconds())
	}
	for _, w := range old {
		h.polledLocked(&w, now)
	}
}
