package poller

import "pollard/internal/tag"

// power is a scale tag's value at the last two polls. Where it comes in another
// reply than a value, only their agreement shows that it had not moved.
type power struct {
	before, now tag.Value
	quality     tag.Quality // at this poll
}

// notePowers takes each scale from the last reply of the poll that was asked for
// it. It does so for all, since the next poll may part any from its value.
func (j *job) notePowers() {
	if len(j.powers) == 0 {
		return
	}
	for _, r := range j.reads {
		for _, m := range r.members {
			p := j.powers[int(m.tag)]
			if p == nil {
				continue
			}
			if p.quality = r.quality; r.quality == tag.Good {
				p.now, p.quality = j.unit.set.tags[m.tag].Codec.Decode(r.data, r.span, 0)
			}
		}
	}
}

// scale decodes a scale tag, out of the same read as its value if that holds it.
func (j *job) scale(index int, with *read) (tag.Value, tag.Quality, bool) {
	codec := j.unit.set.tags[index].Codec
	if with.span.Contains(codec.Span()) {
		value, quality := codec.Decode(with.data, with.span, 0)
		return value, quality, true
	}
	p := j.powers[index]
	return p.now, p.quality, p.now == p.before
}
