package poller

import (
	"cmp"
	"slices"
	"time"

	"pollard/device"
	"pollard/internal/tag"
)

const (
	// turnaround is how long a typical device takes to begin its reply.
	turnaround = 10 * time.Millisecond
	// widestAutoGap, in registers, also serves where there is no serial line.
	widestAutoGap = 64
)

// PlannedRead is one request of a group's poll.
type PlannedRead struct {
	Group *Group
	Span  device.Span
}

// Plan returns the reads that poll a device, before anything is learned of it.
func Plan(d Device) []PlannedRead {
	var planned []PlannedRead
	l := newLayout(d.Tags, d.ValidWhen, d.Alive)
	for _, g := range l.groups() {
		for _, r := range l.plan(&d, g.members, &lessons{}) {
			planned = append(planned, PlannedRead{Group: g.Group, Span: r.span})
		}
	}
	return planned
}

// layout is a device's tags, which are known by their index, and their roles.
type layout struct {
	tags         []Tag
	scales       map[int]int // of each tag that has a scale tag
	valid, alive int         // the tags of valid_when and alive, or none
}

const none = -1

// member is a tag that a poll reads.
type member struct {
	tag   int32
	shown bool // false if it is read only for the sake of others
	rank  rank
}

// rank orders the reads of a poll. A tag that vouches for others is read after
// them, so that this poll and the last enclose them.
type rank uint8

const (
	rankPlain rank = iota
	rankScale
	rankGuard
	rankScaleAgain
)

// read is one request of a poll, and its latest outcome.
type read struct {
	span    device.Span
	members []member
	whole   bool // it is one of the device's blocks

	data    []byte
	at      tag.Instant
	quality tag.Quality // Good if data is of this poll; 0 until it is asked
	proven  bool        // it has been answered before
	strikes int         // polls in a row in which it was not
	half    *split      // that made it
}

func newLayout(tags []Tag, valid *ValidWhen, alive *Alive) layout {
	l := layout{tags: tags, valid: none, alive: none}
	if valid == nil && alive == nil && !slices.ContainsFunc(tags, func(t Tag) bool { return t.ScaleTag != "" }) {
		return l
	}
	index := make(map[string]int, len(tags))
	for i, t := range tags {
		index[t.Info.Name] = i
	}
	l.scales = map[int]int{}
	for i, t := range tags {
		if scale, ok := index[t.ScaleTag]; ok {
			l.scales[i] = scale
		}
	}
	if valid != nil {
		l.valid = index[valid.Tag]
	}
	if alive != nil {
		l.alive = index[alive.Tag]
	}
	return l
}

func (l *layout) span(m member) device.Span { return l.tags[m.tag].Codec.Span() }

type groupMembers struct {
	*Group
	members []member
}

// groups returns what each group's poll reads, in order of first use.
func (l *layout) groups() []groupMembers {
	var groups []groupMembers
	index := map[string]int{}
	for i, t := range l.tags {
		g, ok := index[t.Group.Name]
		if !ok {
			g, index[t.Group.Name] = len(groups), len(groups)
			groups = append(groups, groupMembers{Group: t.Group})
		}
		groups[g].members = append(groups[g].members, member{tag: int32(i), shown: true})
	}
	for i := range groups {
		groups[i].members = l.complete(groups[i].members)
	}
	return groups
}

// complete adds the guards and the scale tags to members, and sorts them.
func (l *layout) complete(members []member) []member {
	ranks := map[int]rank{}
	for _, guard := range []int{l.valid, l.alive} {
		if guard != none {
			ranks[guard] = rankGuard
			if scale, ok := l.scales[guard]; ok {
				ranks[scale] = rankGuard
			}
		}
	}
	for _, m := range members {
		if scale, ok := l.scales[int(m.tag)]; ok {
			ranks[scale] = max(ranks[scale], rankScale)
		}
	}
	for i, m := range members {
		members[i].rank = ranks[int(m.tag)]
		delete(ranks, int(m.tag))
	}
	for index, r := range ranks {
		members = append(members, member{tag: int32(index), rank: r})
	}
	slices.SortFunc(members, func(a, b member) int {
		return cmp.Or(l.span(a).Compare(l.span(b)), cmp.Compare(a.tag, b.tag))
	})
	return members
}

// item is a member with all that must come in the same reply.
type item struct {
	member
	span  device.Span
	alone bool // it shares a read only with items of the same span
	whole bool
}

// plan merges sorted members into as few reads as the limits allow.
func (l *layout) plan(d *Device, members []member, known *lessons) []*read {
	walls := l.walls(d, members, known)
	items := make([]item, len(members))
	for i, m := range members {
		items[i] = l.item(d, m, known, walls)
	}
	slices.SortStableFunc(items, func(a, b item) int { return a.span.Compare(b.span) })

	var reads []*read
	var open *read
	apart := map[device.Span]*read{}
	for _, it := range items {
		r := open
		if it.alone {
			r = apart[it.span]
		} else if r != nil && (it.span.Start-r.span.End() > maxGap(d, r.span.Table) || !fits(d, r.span, it.span, known, walls)) {
			r = nil
		}
		if r == nil {
			r = &read{span: it.span, whole: it.whole}
			if reads = append(reads, r); it.alone {
				apart[it.span] = r
			} else {
				open = r
			}
		}
		r.span, r.members = hull(r.span, it.span), append(r.members, it.member)
	}
	sortByRank(reads)
	return l.enclose(reads)
}

// enclose asks once more, at the end, for each scale that would otherwise come
// only ahead of one of its values: a move between the two would go unseen.
func (l *layout) enclose(reads []*read) []*read {
	if len(l.scales) == 0 {
		return reads
	}
	last := map[int]int{} // by tag, the position of its last read
	for i, r := range reads {
		for _, m := range r.members {
			if m.rank != rankPlain {
				last[int(m.tag)] = i
			}
		}
	}
	for i, r := range reads {
		for _, m := range r.members {
			scale, ok := l.scales[int(m.tag)]
			if !ok || last[scale] >= i || r.span.Contains(l.tags[scale].Codec.Span()) {
				continue
			}
			again := &read{span: l.tags[scale].Codec.Span(), members: []member{{tag: int32(scale), rank: rankScaleAgain}}}
			if earlier := reads[last[scale]]; earlier.whole {
				again.span, again.whole = earlier.span, true
			}
			last[scale], reads = len(reads), append(reads, again)
		}
	}
	return reads
}

func (l *layout) item(d *Device, m member, known *lessons, walls []place) item {
	span := l.span(m)
	for _, block := range d.Blocks {
		if block.Contains(span) {
			return item{member: m, span: block, alone: true, whole: true}
		}
	}
	if known.refused[span] != nil {
		return item{member: m, span: span, alone: true}
	}
	if scale, ok := l.scales[int(m.tag)]; ok {
		if with := l.tags[scale].Codec.Span(); fits(d, span, with, known, walls) {
			span = hull(span, with)
		}
	}
	return item{member: m, span: span}
}

// place is an address of any table, as one number that sorts.
type place int32

func placeOf(t device.Table, address int) place { return place(t)<<17 | place(address) }

// walls returns, sorted, the places that no read may run into from below: those
// that were learned, the blocks, refused tags, and the ends of gaps over max_gap.
func (l *layout) walls(d *Device, members []member, known *lessons) []place {
	walls := slices.Clone(known.walls)
	for _, block := range d.Blocks {
		walls = append(walls, placeOf(block.Table, block.Start), placeOf(block.Table, block.End()))
	}
	for span := range known.refused {
		walls = append(walls, placeOf(span.Table, span.Start), placeOf(span.Table, span.End()))
	}
	if d.MaxGap != AutoGap {
		var reached place
		for _, m := range members {
			span := l.span(m)
			if start := placeOf(span.Table, span.Start); int(start-reached) > d.MaxGap {
				walls = append(walls, start)
			}
			reached = max(reached, placeOf(span.Table, span.End()))
		}
	}
	slices.Sort(walls)
	return walls
}

// fits reports whether one request may read both spans.
func fits(d *Device, a, b device.Span, known *lessons, walls []place) bool {
	if a.Table != b.Table {
		return false
	}
	if a.Contains(b) {
		return true
	}
	both := hull(a, b)
	next, _ := slices.BinarySearch(walls, placeOf(both.Table, both.Start+1))
	return both.Count <= known.limit(d, a.Table) &&
		(next == len(walls) || walls[next] > placeOf(both.Table, max(a.Start, b.Start)))
}

// maxGap returns how many unwanted addresses cost less than another request.
func maxGap(d *Device, t device.Table) int {
	if d.MaxGap != AutoGap {
		return d.MaxGap
	}
	gap := widestAutoGap
	one := d.Line.ReadTime(d.Unit, device.Span{Table: device.Holding, Count: 1})
	if each := d.Line.ReadTime(d.Unit, device.Span{Table: device.Holding, Count: 2}) - one; each > 0 {
		gap = int(min((one+turnaround)/each, widestAutoGap))
	}
	if t.IsBit() {
		return 16 * gap
	}
	return gap
}

func hull(a, b device.Span) device.Span {
	start := min(a.Start, b.Start)
	return device.Span{Table: a.Table, Start: start, Count: max(a.End(), b.End()) - start}
}

func sortByRank(reads []*read) {
	slices.SortStableFunc(reads, func(a, b *read) int { return cmp.Compare(a.rank(), b.rank()) })
}

func (r *read) rank() rank {
	highest := rankPlain
	for _, m := range r.members {
		highest = max(highest, m.rank)
	}
	return highest
}
