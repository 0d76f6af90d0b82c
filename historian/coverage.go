package historian

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"pollard/historian/store"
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
	device, _, _ := strings.Cut(name, ".")
	return pollGroup{Device: device, Group: group}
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

// Gap is a time in which some tags of a poll group were not being watched, so that
// a lack of samples does not mean that they were unchanged.
type Gap struct {
	Group string   `json:"group"`
	Tags  []string `json:"tags"`
	From  int64    `json:"from"` // Unix milliseconds
	To    int64    `json:"to"`
}

// Gaps returns the gaps of a query's tags, cut to its times, oldest first. There
// are none before a tag's history begins.
func (a *Archive) Gaps(ctx context.Context, q Query) ([]Gap, error) {
	v := a.view()
	pauses := map[pollGroup][]pause{}
	err := readJournal(v, store.Pauses, func(p pause) error {
		pauses[p.pollGroup] = append(pauses[p.pollGroup], p)
		return nil
	})
	if err != nil {
		return nil, v.failed(err)
	}
	lives, err := v.lives(ctx, q.Names)
	if err != nil {
		return nil, v.failed(err)
	}

	type key struct {
		group string
		span  store.Span
	}
	found := map[key][]string{}
	for l, names := range lives {
		for _, span := range v.unwatched(l, pauses).within(store.Span{From: q.From, To: q.To}) {
			k := key{l.group.Group, span}
			found[k] = append(found[k], names...)
		}
	}
	gaps := make([]Gap, 0, len(found))
	for _, k := range slices.SortedFunc(maps.Keys(found), func(a, b key) int {
		return cmp.Or(cmp.Compare(a.span.From, b.span.From), cmp.Compare(a.span.To, b.span.To), cmp.Compare(a.group, b.group))
	}) {
		slices.Sort(found[k])
		gaps = append(gaps, Gap{Group: k.group, Tags: found[k], From: k.span.From, To: k.span.To})
	}
	return gaps, nil
}

// life is the story of a tag, as a list of the catalogues that have it, newest
// first. Tags with one story share one life.
type life struct {
	catalogue int64
	group     pollGroup
	earlier   *life
}

// lives returns the names that share each life.
func (v *view) lives(ctx context.Context, names []string) (map[*life][]string, error) {
	byName := make(map[string]*life, len(names))
	for _, name := range names {
		byName[name] = nil
	}
	shared, seen := map[life]*life{}, map[int64]bool{}
	for _, e := range v.epochs {
		if seen[e.Catalogue] {
			continue
		}
		seen[e.Catalogue] = true
		list, err := v.catalogue(e.Catalogue)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		for place, info := range list.tags {
			if earlier, asked := byName[info.Name]; asked {
				l := life{catalogue: list.id, group: groupOf(info.Name, list.ways[place].Value().group), earlier: earlier}
				if shared[l] == nil {
					shared[l] = &l
				}
				byName[info.Name] = shared[l]
			}
		}
	}
	lives := map[*life][]string{}
	for name, l := range byName {
		if l != nil {
			lives[l] = append(lives[l], name)
		}
	}
	return lives, nil
}

// unwatched returns the gaps of a life, in Unix milliseconds.
func (v *view) unwatched(l *life, pauses map[pollGroup][]pause) (gaps spans) {
	groups := map[int64]pollGroup{}
	for ; l != nil; l = l.earlier {
		groups[l.catalogue] = l.group
	}
	var watched []store.Span
	for i, e := range v.epochs {
		group, has := groups[e.Catalogue]
		if !has {
			continue
		}
		whole := store.Span{From: e.First, To: e.Last}
		if v.h != nil && i == len(v.epochs)-1 {
			whole.To = forever
		}
		watched = append(watched, spans{whole}.shifted(e.Offset)...)
		for _, p := range slices.Concat(pauses[group], pauses[pollGroup{}]) {
			if p.Run == e.Run {
				gaps = append(gaps, spans{{From: p.From, To: p.To}}.within(whole).shifted(e.Offset)...)
			}
		}
	}
	watched = merge(watched)
	for i, span := range watched {
		gap := store.Span{From: span.To, To: forever}
		if i+1 < len(watched) {
			gap.To = watched[i+1].From
		}
		gaps = append(gaps, gap)
	}
	return merge(gaps)
}
