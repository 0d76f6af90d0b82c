package historian

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"testing"
	"time"
	"weak"

	"pollard/historian/filter"
	"pollard/historian/internal/block"
	"pollard/internal/tag"
)

func TestANewUplinkStartsAtTheLowestCursor(t *testing.T) {
	onSite(t, func(s *site) {
		s.uplinks = nil
		s.start()
		s.poll(10)
		s.uplinks = []Subscriber{{Name: "office", Destination: "here"}}
		s.apply()
		want(s, "pending for the first", s.h.Feed("office").Status().Pending, 20)
		s.wantCounts(s.deliver("office").samples["plc.t0"], 1, 10)
		s.poll(10)
		s.stop()

		s.uplinks = []Subscriber{{Name: "other", Destination: "elsewhere", Tags: tag.Globs{"*.t1"}}}
		s.start()
		want(s, "pending", s.h.Feed("other").Status().Pending, 11)
		other := s.deliver("other")
		s.wantCounts(other.samples["plc.t1"], 11, 20)
		want(s, "tags", len(other.samples), 1)
		want(s, "the old one has nothing", s.take("office", 1), nil)
	})
}

func TestTakeWithoutAckGivesTheSameAgain(t *testing.T) {
	onSite(t, func(s *site) {
		s.start()
		s.poll(20)
		chunk := s.take("office", 15)
		first := slices.Clone(chunk.Series[0].Samples)
		s.wantCounts(first, 1, 10)
		want(s, "more", chunk.More, true)
		chunk = s.take("office", 15)
		want(s, "the same", slices.Equal(chunk.Series[0].Samples, first), true)
		s.h.Feed("office").Ack(chunk)
		want(s, "more", s.take("office", 1000).More, false)
	})
}

func TestOnlyABacklogIsTakenManyBlocksAtATime(t *testing.T) {
	onSite(t, func(s *site) {
		s.tags = someTags(4000, keepAll)
		s.start()
		s.poll(5)
		chunk := s.take("office", 50_000)
		want(s, "one block of the newest commit", chunk.samples <= block.MaxSamples && chunk.More, true)
		s.poll(5)
		want(s, "a backlog", s.take("office", 50_000).samples, 40_000)
	})
}

func TestWaitSleepsUntilACommit(t *testing.T) {
	onSite(t, func(s *site) {
		s.start()
		s.deliver("office")
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
		defer cancel()
		if err := s.h.Feed("office").Wait(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("Wait with nothing to take: %v", err)
		}
		s.poll(1)
		began := time.Now()
		s.must(s.h.Feed("office").Wait(s.t.Context()))
		want(s, "waited", time.Since(began), 3500*time.Millisecond)
	})
}

func TestUrgentSeesOnlyPendingTags(t *testing.T) {
	onSite(t, func(s *site) {
		s.tags[1].Rules = &filter.Rules{Interval: time.Second, Style: filter.Discrete, Deadband: 12}
		s.start()
		feed, alarm := s.h.Feed("office"), tag.Globs{"*.t1"}
		s.poll(5)
		s.deliver("office")
		s.poll(5)
		want(s, "unchanged", feed.Urgent(alarm), false)
		s.poll(5)
		want(s, "changed", feed.Urgent(alarm), true)
		s.deliver("office")
		want(s, "delivered", feed.Urgent(alarm), false)
	})
}

func TestReplayGivesWhatWasDelivered(t *testing.T) {
	onSite(t, func(s *site) {
		s.start()
		s.poll(20)
		s.stop()
		s.start()
		s.poll(10)
		from := s.deliver("office").samples["plc.t0"][7].T
		s.poll(10)
		again := s.server("again")
		s.must(s.h.Feed("office").Replay(s.t.Context(), from, func(chunk *Chunk) error {
			again.receive(s.t, chunk)
			return nil
		}))
		want(s, "the same", slices.Equal(again.samples["plc.t0"], s.server("office").samples["plc.t0"][7:]), true)
		want(s, "pending", s.h.Feed("office").Status().Pending, 20)
	})
}

func TestQuarantineOutlastsARestartAndOverflowsIntoALoss(t *testing.T) {
	onSite(t, func(s *site) {
		s.limits.MaxSize = 1e6
		s.start()
		info := &tag.Info{Name: "plc.state", Labels: map[int64]string{1: "on"}}
		refused := func(t int64) tag.Series {
			return tag.Series{Tag: info, Samples: []tag.Sample{{T: t, Value: tag.Int(1), Quality: tag.Good}, {T: t + 1, Quality: tag.CommFailure}}}
		}
		s.h.Feed("office").Quarantine(Refusal{Stream: "stream", Uncertain: true, Series: refused(10), Reason: "422: no"})
		s.h.Feed("office").Quarantine(Refusal{Stream: "stream", Uncertain: true, Series: refused(10), Reason: "422: still no"})
		s.h.Feed("office").Quarantine(Refusal{Stream: "stream", Uncertain: true, Series: refused(20), Reason: "422: no"})
		s.stop()

		s.start()
		feed := s.h.Feed("office")
		kept, err := feed.Quarantined(s.t.Context())
		s.must(err)
		if len(kept) != 2 || !kept[0].Uncertain || !slices.Equal(kept[0].Series.Samples, refused(10).Samples) || !kept[0].Series.Tag.Equal(info) || kept[0].Reason != "422: no" {
			t.Fatalf("the quarantine holds %+v", kept)
		}
		feed.Release([]int64{kept[0].ID})
		s.stop()

		s.start()
		feed = s.h.Feed("office")
		want(s, "after a release", feed.Status().Quarantined, 2)
		for i := range int64(500) {
			feed.Quarantine(Refusal{Stream: "stream", Uncertain: true, Series: refused(100 + 2*i), Reason: "422: no"})
		}
		status := feed.Status()
		want(s, "it overflowed", status.Lost > 0, true)
		want(s, "quarantined and lost", status.Quarantined+status.Lost, 1002)
	})
}

func TestAnUplinkThatKeepsUpReadsNoCard(t *testing.T) {
	onSite(t, func(s *site) {
		s.start()
		s.poll(5)
		s.deliver("office")
		for polls, readsCard := range map[int]bool{5: false, 10: true} {
			s.poll(polls)
			read, err := s.h.queue.Plan("office", 1)
			s.must(err)
			want(s, "the card is read", read.DB != nil, readsCard)
			s.deliver("office")
		}
		s.wantCounts(s.server("office").samples["plc.t0"], 1, 20)
	})
}

func TestABacklogsMemoryIsGivenBack(t *testing.T) {
	onSite(t, func(s *site) {
		s.tags = someTags(200, keepAll)
		s.start()
		s.poll(100)
		chunk := s.take("office", 50_000)
		want(s, "the backlog", chunk.samples, 20_000)
		memory := weak.Make(&chunk.Series[0].Samples[0])
		s.h.Feed("office").Ack(chunk)

		s.tags = s.tags[:1]
		s.apply()
		s.poll(5)
		s.deliver("office")
		runtime.GC()
		want(s, "still held", memory.Value() != nil, false)
	})
}
