package uplink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pollard/historian"
	"pollard/internal/clock"
	"pollard/internal/events"
	"pollard/internal/tag"
)

// point identifies a sample.
type point struct {
	tag string
	t   int64
}

// scripted is a server with no transport, which answers as its rule says.
type scripted struct {
	t        *testing.T
	rule     func(points []point, b *Batch) Verdict
	requests int
	held     map[point]bool
	newest   map[string]int64
	lost     []historian.Loss
	disorder int // samples that first came after a later one of their stream
}

func (*scripted) Probe(context.Context) Answer { return Answer{} }
func (*scripted) Dropped() <-chan Answer       { return nil }
func (*scripted) Close()                       {}

func (s *scripted) Prepare(b *Batch) func(context.Context) Answer {
	var points []point
	for _, series := range b.Series {
		for _, sample := range series.Samples {
			points = append(points, point{series.Tag.Name, sample.T})
		}
	}
	return func(context.Context) Answer {
		if s.requests++; s.requests > 100_000 {
			s.t.Fatal("no end of requests")
		}
		if v := s.rule(points, b); v != Accepted {
			return Answer{Verdict: v, Cause: fmt.Sprint("Verdict ", v)}
		}
		for _, p := range points {
			if !s.held[p] && p.t < s.newest[p.tag] && b.Stream == "s" {
				s.disorder++
			}
			s.held[p] = true
			if b.Stream == "s" {
				s.newest[p.tag] = max(p.t, s.newest[p.tag])
			}
		}
		s.lost = append(s.lost, b.Lost...)
		return Answer{}
	}
}

// bench is a delivery to a scripted server.
type bench struct {
	*scripted
	u           *Uplink
	d           *delivery
	chunk       *historian.Chunk
	quarantined map[point]bool
	next        int64
}

func newBench(t *testing.T, rule func([]point, *Batch) Verdict) *bench {
	b := &bench{scripted: &scripted{t: t, rule: rule, held: map[point]bool{}, newest: map[string]int64{}}, quarantined: map[point]bool{}}
	deps := Deps{Clock: clock.New(clock.Options{}), Events: events.NewLog(func() int64 { return 0 }, io.Discard)}
	b.u = New(Options{Name: "office"}.WithDefaults(), deps, b.scripted, new(Traffic))
	return b
}

// run tries once to settle the chunk.
func (b *bench) run() error {
	b.d = &delivery{sender: &b.u.sender, chunk: b.chunk, refused: b.u.refused}
	if err := b.d.run(b.t.Context()); err != nil {
		return err
	}
	for _, r := range b.d.held {
		for _, sample := range r.Series.Samples {
			b.quarantined[point{r.Series.Tag.Name, sample.T}] = true
		}
	}
	return nil
}

// load makes the next chunk: tags t0, t1, ... with samples at the next times, from 0.
func (b *bench) load(tags, samples int, lost ...historian.Loss) {
	chunk := &historian.Chunk{Stream: "s", Lost: lost}
	for i := range tags {
		s := tag.Series{Tag: &tag.Info{Name: fmt.Sprint("t", i)}}
		for j := range int64(samples) {
			s.Samples = append(s.Samples, tag.Sample{T: b.next + j})
		}
		chunk.Series = append(chunk.Series, s)
	}
	b.next += int64(samples)
	b.chunk = chunk
}

// deliver settles the next chunk, and returns how many requests that took.
func (b *bench) deliver(tags, samples int, lost ...historian.Loss) int {
	before := b.requests
	b.load(tags, samples, lost...)
	for errors.Is(b.run(), errRefusesAll) {
		continue
	}
	return b.requests - before
}

// refusing answers v to any batch that holds a bad point.
func refusing(v Verdict, bad func(point) bool) func([]point, *Batch) Verdict {
	return func(points []point, _ *Batch) Verdict {
		if slices.ContainsFunc(points, bad) {
			return v
		}
		return Accepted
	}
}

// Whatever the link does, and whichever way the server says no, exactly the bad
// samples are quarantined and the others arrive in order.
func TestOnlyBadSamplesAreQuarantined(t *testing.T) {
	for seed := range uint64(400) {
		synctest.Test(t, func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 1))
			tags, samples, chunks := 1+dice.IntN(12), 1+dice.IntN(40), 1+dice.IntN(4)
			bad := map[point]bool{}
			for range dice.IntN(5) {
				name, from := fmt.Sprint("t", dice.IntN(tags)), 1+dice.Int64N(int64(samples*chunks))
				for at := from; at <= from+dice.Int64N(8) && at < int64(samples*chunks); at++ {
					bad[point{name, at}] = true
				}
			}
			no := []Verdict{Refused, Faulted, TooLarge}[dice.IntN(3)]
			most, hatesEmpty, flaky := 1+dice.IntN(500), dice.IntN(2) == 0, dice.IntN(2) == 0
			b := newBench(t, func(points []point, whole *Batch) Verdict {
				switch {
				case flaky && dice.IntN(4) == 0:
					return []Verdict{Unanswered, TimedOut, Unavailable}[dice.IntN(3)]
				case len(points) > most:
					return TooLarge
				case len(points) == 0 && hatesEmpty:
					return Refused
				}
				return refusing(no, func(p point) bool { return bad[p] })(points, whole)
			})
			for range chunks {
				b.deliver(tags, samples)
			}
			for p := range bad {
				if !b.quarantined[p] {
					t.Errorf("seed %d: %v is not in quarantine", seed, p)
				}
			}
			if len(b.quarantined) != len(bad) || len(b.held) != tags*samples*chunks-len(bad) || b.disorder > 0 {
				t.Errorf("seed %d: %d bad of %d; %d quarantined, %d held, %d out of order",
					seed, len(bad), tags*samples*chunks, len(b.quarantined), len(b.held), b.disorder)
			}
		})
	}
}

func TestServerThatChangesItsMindCostsNoSample(t *testing.T) {
	for _, no := range []Verdict{Refused, Faulted} {
		for from := range 3 {
			for length := 1; length < 60; length++ {
				synctest.Test(t, func(t *testing.T) {
					var b *bench
					b = newBench(t, func([]point, *Batch) Verdict {
						if b.requests > from && b.requests <= from+length {
							return no
						}
						return Accepted
					})
					for range 4 {
						b.deliver(5, 7)
					}
					if len(b.quarantined) > 0 || len(b.held) != 140 || b.disorder > 0 {
						t.Errorf("%d refusals after %d: %d quarantined, %d held, %d out of order",
							length, from, len(b.quarantined), len(b.held), b.disorder)
					}
				})
			}
		}
	}
}

func TestServerThatRefusesEveryOtherRequestCostsNoSample(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b *bench
		b = newBench(t, func([]point, *Batch) Verdict { return []Verdict{Accepted, Refused}[b.requests%2] })
		for range 20 {
			b.deliver(3, 3)
		}
		if len(b.quarantined) > 0 {
			t.Errorf("quarantined %v", b.quarantined)
		}
	})
}

func TestRefusingEverythingIsCheapAndSettlesNothing(t *testing.T) {
	for name, rule := range map[string]func([]point, *Batch) Verdict{
		"400 to all":         func([]point, *Batch) Verdict { return Refused },
		"413 to all":         func([]point, *Batch) Verdict { return TooLarge },
		"500 but when empty": refusing(Faulted, func(point) bool { return true }),
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, rule)
			b.load(1000, 8)
			for range 10 {
				if err := b.run(); !errors.Is(err, errRefusesAll) {
					t.Fatalf("%s: %v", name, err)
				}
			}
			if len(b.quarantined) > 0 || b.requests > 150 || b.u.stats.read().State != Down {
				t.Errorf("%s: settled %d in %d requests; %+v", name, len(b.quarantined), b.requests, b.u.stats.read())
			}
		})
	}
}

func TestServerThatTakesOnlyEmptyBatchesGetsAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, refusing(Refused, func(p point) bool { return p.t < 5000 }))
		b.load(2, 5000)
		began := time.Now()
		for errors.Is(b.run(), errRefusesAll) {
			if len(b.quarantined) > 0 {
				t.Fatalf("%d samples quarantined after %s", len(b.quarantined), time.Since(began))
			}
		}
		if waited := time.Since(began); waited < emptyProofWait || waited > 2*emptyProofWait {
			t.Errorf("the backlog moved after %s", waited)
		}
		if b.deliver(2, 10); len(b.held) != 20 {
			t.Errorf("%d newer samples arrived", len(b.held))
		}
	})
}

func TestRefusalInTheFirstBatchSendsNothingAheadOfItsTurn(t *testing.T) {
	for range 20 {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, func(points []point, whole *Batch) Verdict {
				if whole.Stream != "s" {
					t.Errorf("%v went ahead", points)
				}
				return refusing(Refused, func(p point) bool { return p.tag == "t0" })(points, whole)
			})
			if b.deliver(2, 5); len(b.held) != 5 || b.u.stats.read().Outages != 0 {
				t.Errorf("held %v; %+v", b.held, b.u.stats.read())
			}
		})
	}
}

func TestOneBadSampleCostsFewRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, refusing(Refused, func(p point) bool { return p == point{"t617", 5} }))
		if n := b.deliver(1000, 8); n > 35 || len(b.quarantined) != 1 {
			t.Errorf("%d requests quarantined %v", n, b.quarantined)
		}
		if n := b.deliver(1000, 8); n != 2 {
			t.Errorf("%d requests, want one for the refused tag and one for the rest", n)
		}
		time.Sleep(2 * refusalMemory)
		if n := b.deliver(1000, 8); n != 1 {
			t.Errorf("%d requests, long after the refusal", n)
		}
	})
}

func TestOneBadSampleInALongRunCostsFewRequests(t *testing.T) {
	for _, at := range []int64{0, 1, 600, 4000, 4680, 7999} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, refusing(Refused, func(p point) bool { return p.t == at }))
			if n := b.deliver(1, 8000); n > 40 || len(b.quarantined) != 1 || len(b.held) != 7999 {
				t.Errorf("sample %d: %d requests quarantined %v", at, n, b.quarantined)
			}
		})
	}
}

func TestTagsThatAreAlwaysRefusedHaveABoundedCost(t *testing.T) {
	for _, badTags := range []int{1, 3, 100} {
		synctest.Test(t, func(t *testing.T) {
			bad := map[string]bool{}
			for i := range badTags {
				bad[fmt.Sprint("t", 2*i)] = true
			}
			b := newBench(t, refusing(Refused, func(p point) bool { return bad[p.tag] }))
			// Three for each sample, the search by tag, and three random proofs that may fall on bad tags.
			if n := b.deliver(200, 40); n > 3*40*badTags+40+3 {
				t.Errorf("%d bad tags: %d requests for the backlog", badTags, n)
			}
			b.u.sender.bucket.fullAt = time.Now().Add(bucketSize * bucketRefill) // as it will be in some hours
			steady := 0
			for range 120 {
				time.Sleep(5 * time.Second)
				steady += b.deliver(200, 5)
			}
			if steady > 120*12 || len(b.held) != (200-badTags)*640 {
				t.Errorf("%d bad tags: %d requests for 120 commits, %d samples held", badTags, steady, len(b.held))
			}
			t.Logf("%d bad tags: %.1f requests a commit", badTags, float64(steady)/120)
			clear(bad)
			before := len(b.quarantined)
			if b.deliver(200, 5); len(b.quarantined) != before {
				t.Errorf("%d bad tags: samples were quarantined after the server was mended", badTags)
			}
		})
	}
}

func TestServerThatSays400ToALargeBatchGetsSmallerOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, func(points []point, _ *Batch) Verdict { return []Verdict{Accepted, Refused}[min(len(points)/1001, 1)] })
		b.deliver(1000, 8)
		if n := b.deliver(1000, 7); n > 8 || len(b.quarantined) > 0 {
			t.Errorf("%d requests, %d samples quarantined", n, len(b.quarantined))
		}
	})
}

func TestRefusedLossBlocksNothingAndIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		picky := true
		b := newBench(t, func(_ []point, whole *Batch) Verdict {
			if picky && len(whole.Lost) > 0 {
				return Refused
			}
			return Accepted
		})
		loss := historian.Loss{ID: "s-1", Samples: 9}
		if b.deliver(1, 1, loss); len(b.held) != 1 || len(b.d.lost) != 1 {
			t.Errorf("held %v, with %v still to report", b.held, b.d.lost)
		}
		picky = false
		if n := b.deliver(1, 1, loss); n != 1 || len(b.d.lost) != 0 || !slices.Equal(b.lost, []historian.Loss{loss}) {
			t.Errorf("%d requests reported %v", n, b.lost)
		}
	})
}

func TestRunOfRefusalsTakesNoGoodSampleWithIt(t *testing.T) {
	for _, length := range []int64{2, 60, 300, 2000} {
		for _, from := range []int64{0, 20} { // from 0, it is a backlog that has grown too old
			synctest.Test(t, func(t *testing.T) {
				b := newBench(t, refusing(Refused, func(p point) bool { return p.t >= from && p.t < from+length }))
				b.load(1, 5000)
				err := b.run()
				good := int64(len(b.quarantined)) - length
				if good != 0 || int64(b.requests) > 3*length+60 || b.disorder > 0 || err != nil {
					t.Errorf("%d refused from %d: %d good ones quarantined, %d requests, %d out of order, %v", length, from, good, b.requests, b.disorder, err)
				}
			})
		}
	}
}

// A server may name either fault first when a batch has both.
func TestExpiredAndBadSamplesTogetherAreAllSettled(t *testing.T) {
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 2))
			edge := 1 + dice.Int64N(50)
			bad := point{"t1", edge + dice.Int64N(10)}
			b := newBench(t, func(points []point, _ *Batch) Verdict {
				old := slices.ContainsFunc(points, func(p point) bool { return p.t < edge })
				switch {
				case slices.Contains(points, bad) && (!old || dice.IntN(2) == 0):
					return Refused
				case old:
					return Expired
				}
				return Accepted
			})
			b.deliver(3, 60)
			if want := 3*int(edge) + 1; len(b.quarantined) != want || len(b.held) != 180-want {
				t.Errorf("seed %d: %d quarantined and %d held, want %d of 180 quarantined", seed, len(b.quarantined), len(b.held), want)
			}
		})
	}
}

func TestScatteredRefusalsCostInProportion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		offered := 0
		b := newBench(t, func(points []point, whole *Batch) Verdict {
			offered += len(points)
			return refusing(Refused, func(p point) bool { return p.t%10 == 5 })(points, whole)
		})
		if n := b.deliver(1, 8000); n > 14*800 || offered > 20*8000 || len(b.quarantined) != 800 || len(b.held) != 7200 {
			t.Errorf("%d requests offered %d samples, and %d were quarantined", n, offered, len(b.quarantined))
		}
	})
}
