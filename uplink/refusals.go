package uplink

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"pollard/internal/tag"
)

const (
	// A tag goes in batches apart from the others for this long after a refusal.
	refusalMemory = 10 * time.Minute

	// Judging a sample alone costs two requests or more. The allowance is for so
	// many samples at once, and one more each allowancePeriod. Once it is spent,
	// a tag whose last hopelessStreak samples were all refused is judged in
	// growing pieces, and more than fewTags such tags are judged together.
	allowance       = 48
	allowancePeriod = 15 * time.Second
	hopelessStreak  = 3
	fewTags         = 4

	// A server that takes empty batches and nothing else gets this many samples
	// quarantined, which the quarantine can hold, and then counts as down for
	// barrenPatience. After that the samples are taken to be at fault, as when a
	// backlog has grown too old.
	barrenSamples  = 1000
	barrenPatience = time.Hour
)

// refusals is what an uplink has learned of what its server refuses.
type refusals struct {
	tags      map[string]refusedTag // no more than there are tags
	spentTill time.Time             // when the allowance will be whole again

	witness     batch // one sample that was accepted, if there ever was one
	barren      int   // samples quarantined since then
	barrenSince time.Time
	deadEnds    int // times since then that the server refused everything
}

type refusedTag struct {
	at time.Time
	// streak counts the samples quarantined since one was accepted. Past
	// hopelessStreak it leaves out those that the allowance paid for.
	streak int
}

func (r *refusals) streak(p part) int { return r.tags[p.lane.Tag.Name].streak }

// moveToEnd puts the lanes of refused tags last, and returns how many others
// there are. The refused tags are shuffled, so that the allowance reaches each
// in time and finds one that is accepted again.
func (r *refusals) moveToEnd(lanes []tag.Series) int {
	maps.DeleteFunc(r.tags, func(_ string, t refusedTag) bool { return t.streak == 0 && time.Since(t.at) > refusalMemory })
	if len(r.tags) == 0 {
		return len(lanes)
	}
	clean := 0
	for i, lane := range lanes {
		if _, found := r.tags[lane.Tag.Name]; !found {
			lanes[clean], lanes[i] = lane, lanes[clean]
			clean++
		}
	}
	apart := lanes[clean:]
	rand.Shuffle(len(apart), func(i, j int) { apart[i], apart[j] = apart[j], apart[i] })
	return clean
}

func (r *refusals) spent() bool { return time.Until(r.spentTill) > (allowance-1)*allowancePeriod }

// hopeless reports whether p's samples are no longer worth judging one by one.
func (r *refusals) hopeless(p part) bool { return r.spent() && r.streak(p) >= hopelessStreak }

// stride returns how many of p's samples may be judged as one. So a streak of
// refusals takes at most half as many good samples with it.
func (r *refusals) stride(p part) int {
	if !r.hopeless(p) {
		return 1
	}
	return r.streak(p) / 2
}

// judgesTogether reports whether parts should be judged as they are, and not split.
func (r *refusals) judgesTogether(parts []part) bool {
	return len(parts) > fewTags && !slices.ContainsFunc(parts, func(p part) bool { return !r.hopeless(p) || p.n > r.stride(p) })
}

// trustsEmpty reports whether an empty batch is ground enough to quarantine parts.
func (r *refusals) trustsEmpty(parts []part) bool {
	n := r.barren
	for _, p := range parts {
		n += p.n
	}
	return r.barren == 0 || n <= barrenSamples || time.Since(r.barrenSince) >= barrenPatience
}

func (r *refusals) accepted(b *batch) {
	if len(b.series) == 0 {
		return
	}
	r.barren, r.deadEnds = 0, 0
	last := b.series[len(b.series)-1]
	newest := tag.Series{Tag: last.Tag, Samples: []tag.Sample{last.Samples[len(last.Samples)-1]}}
	r.witness = batch{stream: b.stream, uncertain: b.uncertain, series: []tag.Series{newest}}
	if len(r.tags) == 0 {
		return
	}
	for _, s := range b.series {
		if t, found := r.tags[s.Tag.Name]; found {
			r.tags[s.Tag.Name] = refusedTag{at: t.at}
		}
	}
}

func (r *refusals) quarantined(parts []part) {
	now, spent := time.Now(), r.spent()
	if !spent {
		r.spentTill = now.Add(max(time.Until(r.spentTill), 0) + allowancePeriod)
	}
	if r.tags == nil {
		r.tags = map[string]refusedTag{}
	}
	if r.barren == 0 {
		r.barrenSince = now
	}
	for _, p := range parts {
		streak := r.streak(p)
		if spent || streak < hopelessStreak {
			streak = min(streak+p.n, 2*maxBatch)
		}
		r.tags[p.lane.Tag.Name] = refusedTag{at: now, streak: streak}
		r.barren = min(r.barren+p.n, barrenSamples)
	}
}
