package report

import (
	"context"

	"pollard/historian"
	"pollard/internal/invalid"
	"pollard/internal/tag"
)

// maxSteps bounds the work of one report, which a tiny step could make endless.
const maxSteps = 10_000_000

// source turns the archive's answer to a request into rows.
type source struct {
	archive *historian.Archive
	request Request

	query  historian.Query
	tracks []*track // by name
	byName map[string]*track
	steps  int
}

// findTracks looks up the request's tags and their gaps.
func (s *source) findTracks(ctx context.Context) error {
	stored, err := s.archive.Tags(ctx, s.request.Tags)
	if err != nil {
		return err
	}
	s.query = historian.Query{From: s.request.From, To: s.request.To, Edges: s.request.Every > 0}
	s.tracks, s.query.Names = make([]*track, len(stored)), make([]string, len(stored))
	s.byName = make(map[string]*track, len(stored))
	for i, st := range stored {
		t := &track{info: st.Info, style: st.Style, index: i}
		s.tracks[i], s.query.Names[i], s.byName[st.Name] = t, st.Name, t
	}
	gaps, err := s.archive.Gaps(ctx, s.query)
	for _, t := range s.tracks {
		t.gaps = gaps[t.info.Name]
	}
	return err
}

// scan passes on each tag's rows.
func (s *source) scan(ctx context.Context, add func(*track, row) error) error {
	emit := func(t *track, r row) error {
		err := add(t, r)
		t.rows++
		return err
	}
	if s.request.Every == 0 {
		return s.eachSample(ctx, func(t *track, sample tag.Sample) error { return emit(t, row{Sample: sample}) })
	}
	emitStep := func(t *track, r row) error {
		if s.steps++; s.steps > maxSteps {
			return invalid.Errorf("that is over %d million steps: give a longer every, a shorter time or fewer tags", maxSteps/1_000_000)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		return emit(t, r)
	}
	steppers := make([]stepper, len(s.tracks))
	for i, t := range s.tracks {
		steppers[i] = stepper{track: t, from: s.request.From, to: s.request.To, every: s.request.Every.Milliseconds(), emit: emitStep}
	}
	err := s.eachSample(ctx, func(t *track, sample tag.Sample) error { return steppers[t.index].add(sample) })
	for i := 0; i < len(steppers) && err == nil; i++ {
		err = steppers[i].finish()
	}
	return err
}

func (s *source) eachSample(ctx context.Context, each func(*track, tag.Sample) error) error {
	if len(s.tracks) == 0 {
		return nil
	}
	t := s.tracks[0]
	return s.archive.Scan(ctx, s.query, func(series tag.Series) error {
		// The tags come round in the same order with each commit. That spares a
		// lookup by name, which gets slower as the map outgrows the processor's cache.
		if t.next == nil || t.next.stored != series.Tag {
			t.next = s.byName[series.Tag.Name]
			t.next.stored = series.Tag
		}
		t = t.next
		for _, sample := range series.Samples {
			if !sample.Value.IsNull() {
				t.kind = sample.Value.Kind()
			}
			if err := each(t, sample); err != nil {
				return err
			}
		}
		return nil
	})
}
