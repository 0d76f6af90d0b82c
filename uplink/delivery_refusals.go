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

	// Confirming the refusal of a sample alone costs two requests or more. The
	// allowance is for so many samples at once, and one more each allowancePeriod.
	// Once it is spent, a tag whose last longStreak samples were all refused is
	// confirmed in growing pieces, and more than fewTags such tags together.
	allowance       = 48
	allowancePeriod = 15 * time.Second
	longStreak      = 3
	fewTags         = 4

	// A server that takes empty batches and nothing else gets this many samples
	// quarantined, which the quarantine can hold, and then counts as down for
	// emptyProofWait. After that the samples are taken to be at fault, as when a
	// backlog has grown too old.
	emptyProofSamples = 1000
	emptyProofWait    = time.Hour
)

// refusalHistory is what an uplink has learned of what its server refuses.
type refusalHistory struct {
	tags           map[string]refusedTag // no more than there are tags
	allowanceWhole time.Time             // when the allowance will be whole again

	lastAccepted     batch // one sample that was accepted, if there ever was one
	sinceAccepted    int   // samples quarantined since then
	firstQuarantined time.Time
	refusedAll       int // times since then that the server refused everything
}

type refusedTag struct {
	at time.Time
	// streak counts the samples quarantined since one was accepted. Past
	// longStreak it leaves out those that the allowance paid for.
	streak int
}

func (r *refusalHistory) streak(p part) int { return r.tags[p.of.Tag.Name].streak }

// moveToEnd puts the series of refused tags last, and returns how many others
// there are. The refused tags are shuffled, so that the allowance reaches each
// in time and finds one that is accepted again.
func (r *refusalHistory) moveToEnd(series []tag.Series) int {
	maps.DeleteFunc(r.tags, func(_ string, t refusedTag) bool { return t.streak == 0 && time.Since(t.at) > refusalMemory })
	if len(r.tags) == 0 {
		return len(series)
	}
	clean := 0
	for i, s := range series {
		if _, found := r.tags[s.Tag.Name]; !found {
			series[clean], series[i] = s, series[clean]
			clean++
		}
	}
	apart := series[clean:]
	rand.Shuffle(len(apart), func(i, j int) { apart[i], apart[j] = apart[j], apart[i] })
	return clean
}

func (r *refusalHistory) allowanceSpent() bool {
	return time.Until(r.allowanceWhole) > (allowance-1)*allowancePeriod
}

// alwaysRefused reports whether p's samples are no longer worth confirming one by one.
func (r *refusalHistory) alwaysRefused(p part) bool {
	return r.allowanceSpent() && r.streak(p) >= longStreak
}

// stride returns how many of p's samples may be confirmed as one. So a streak of
// refusals takes at most half as many good samples with it.
func (r *refusalHistory) stride(p part) int {
	if !r.alwaysRefused(p) {
		return 1
	}
	return r.streak(p) / 2
}

// confirmsTogether reports whether parts should be confirmed as they are, and not split.
func (r *refusalHistory) confirmsTogether(parts []part) bool {
	return len(parts) > fewTags && !slices.ContainsFunc(parts, func(p part) bool { return !r.alwaysRefused(p) || p.n > r.stride(p) })
}

// emptyIsProof reports whether an empty batch is ground enough to quarantine parts.
func (r *refusalHistory) emptyIsProof(parts []part) bool {
	n := r.sinceAccepted
	for _, p := range parts {
		n += p.n
	}
	return r.sinceAccepted == 0 || n <= emptyProofSamples || time.Since(r.firstQuarantined) >= emptyProofWait
}

func (r *refusalHistory) accepted(b *batch) {
	if len(b.series) == 0 {
		return
	}
	r.sinceAccepted, r.refusedAll = 0, 0
	last := b.series[len(b.series)-1]
	newest := tag.Series{Tag: last.Tag, Samples: []tag.Sample{last.Samples[len(last.Samples)-1]}}
	r.lastAccepted = batch{stream: b.stream, uncertain: b.uncertain, series: []tag.Series{newest}}
	if len(r.tags) == 0 {
		return
	}
	for _, s := range b.series {
		if t, found := r.tags[s.Tag.Name]; found {
			r.tags[s.Tag.Name] = refusedTag{at: t.at}
		}
	}
}

func (r *refusalHistory) quarantined(parts []part) {
	now, spent := time.Now(), r.allowanceSpent()
	if !spent {
		r.allowanceWhole = now.Add(max(time.Until(r.allowanceWhole), 0) + allowancePeriod)
	}
	if r.tags == nil {
		r.tags = map[string]refusedTag{}
	}
	if r.sinceAccepted == 0 {
		r.firstQuarantined = now
	}
	for _, p := range parts {
		streak := r.streak(p)
		if spent || streak < longStreak {
			streak = min(streak+p.n, 2*maxBatch)
		}
		r.tags[p.of.Tag.Name] = refusedTag{at: now, streak: streak}
		r.sinceAccepted = min(r.sinceAccepted+p.n, emptyProofSamples)
	}
}
