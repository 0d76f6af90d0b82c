package historian

import (
	"cmp"
	"context"
	"slices"

	"pollard/historian/internal/store"
)

// Gap is a time in which a tag was not being polled, so that a lack of samples does
// not mean that it was unchanged.
type Gap struct {
	From int64 `json:"from"` // Unix milliseconds
	To   int64 `json:"to"`
}

// Gaps returns the gaps of a query's tags by name, cut to its times, oldest first.
// There are none before a tag's history begins. Tags may share a slice.
func (a *Archive) Gaps(ctx context.Context, q Query) (map[string][]Gap, error) {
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

	byName := map[string][]Gap{}
	for l, names := range lives {
		var gaps []Gap
		for _, span := range v.unwatched(l, pauses).within(store.Span{From: q.From, To: q.To}) {
			gaps = append(gaps, Gap(span))
		}
		for _, name := range names {
			byName[name] = gaps
		}
	}
	return byName, nil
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
