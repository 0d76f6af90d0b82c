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
	rule     func(points []point, b *batch) verdict
	requests int
	held     map[point]bool
	newest   map[string]int64
	lost     []historian.Loss
	disorder int // samples that first came after a later one
}

func (*scripted) probe(context.Context) answer { return answer{} }
func (*scripted) carriesLosses() bool          { return true }
func (*scripted) close()                       {}

func (s *scripted) prepare(b *batch) func(context.Context) answer {
	var points []point
	for _, series := range b.series {
		for _, sample := range series.Samples {
			points = append(points, point{series.Tag.Name, sample.T})
		}
	}
	return func(context.Context) answer {
		if s.requests++; s.requests > 100_000 {
			s.t.Fatal("no end of requests")
		}
		if v := s.rule(points, b); v != accepted {
			return answer{verdict: v, cause: fmt.Sprint("verdict ", v)}
		}
		for _, p := range points {
			if !s.held[p] && p.t < s.newest[p.tag] {
				s.disorder++
			}
			s.held[p], s.newest[p.tag] = true, max(p.t, s.newest[p.tag])
		}
		s.lost = append(s.lost, b.lost...)
		return answer{}
	}
}

// bench is a delivery to a scripted server.
type bench struct {
	*scripted
	d           *delivery
	quarantined map[point]bool
	next        int64
}

func newBench(t *testing.T, rule func([]point, *batch) verdict) *bench {
	b := &bench{scripted: &scripted{t: t, rule: rule, held: map[point]bool{}, newest: map[string]int64{}}, quarantined: map[point]bool{}}
	o := Options{Name: "office"}.WithDefaults()
	deps := Deps{Clock: clock.New(clock.Options{}), Events: events.NewLog(func() int64 { return 0 }, io.Discard)}
	u := newUplink(o, deps, newFigures(o), b.scripted)
	b.d = &delivery{sender: &u.sender, refusals: &u.refusals, quarantine: func(r historian.Refusal) {
		for _, sample := range r.Series.Samples {
			b.quarantined[point{r.Series.Tag.Name, sample.T}] = true
		}
	}}
	return b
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
	b.d.load(chunk)
}

// deliver settles the next chunk, and returns how many requests that took.
func (b *bench) deliver(tags, samples int, lost ...historian.Loss) int {
	before := b.requests
	b.load(tags, samples, lost...)
	for errors.Is(b.d.run(b.t.Context()), errRefusesAll) {
		continue
	}
	return b.requests - before
}

// refusing answers v to any batch that holds a bad point.
func refusing(v verdict, bad func(point) bool) func([]point, *batch) verdict {
	return func(points []point, _ *batch) verdict {
		if slices.ContainsFunc(points, bad) {
			return v
		}
		return accepted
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
			no := []verdict{refused, faulted, tooLarge}[dice.IntN(3)]
			most, hatesEmpty, flaky := 1+dice.IntN(500), dice.IntN(2) == 0, dice.IntN(2) == 0
			b := newBench(t, func(points []point, whole *batch) verdict {
				switch {
				case flaky && dice.IntN(4) == 0:
					return []verdict{unanswered, timedOut, unavailable}[dice.IntN(3)]
				case len(points) > most:
					return tooLarge
				case len(points) == 0 && hatesEmpty:
					return refused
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
	for _, no := range []verdict{refused, faulted} {
		for from := range 3 {
			for length := 1; length < 60; length++ {
				synctest.Test(t, func(t *testing.T) {
					var b *bench
					b = newBench(t, func([]point, *batch) verdict {
						if b.requests > from && b.requests <= from+length {
							return no
						}
						return accepted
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
		b = newBench(t, func([]point, *batch) verdict { return []verdict{accepted, refused}[b.requests%2] })
		for range 20 {
			b.deliver(3, 3)
		}
		if len(b.quarantined) > 0 {
			t.Errorf("quarantined %v", b.quarantined)
		}
	})
}

func TestRefusingEverythingIsCheapAndSettlesNothing(t *testing.T) {
	for name, rule := range map[string]func([]point, *batch) verdict{
		"400 to all":         func([]point, *batch) verdict { return refused },
		"413 to all":         func([]point, *batch) verdict { return tooLarge },
		"500 but when empty": refusing(faulted, func(point) bool { return true }),
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, rule)
			b.load(1000, 8)
			for range 10 {
				if err := b.d.run(t.Context()); !errors.Is(err, errRefusesAll) {
					t.Fatalf("%s: %v", name, err)
				}
			}
			if b.d.settled > 0 || b.requests > 150 || b.d.figures.read().State != Down {
				t.Errorf("%s: settled %d in %d requests; %+v", name, b.d.settled, b.requests, b.d.figures.read())
			}
		})
	}
}

func TestServerThatTakesOnlyEmptyBatchesGetsAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, refusing(refused, func(p point) bool { return p.t < 5000 }))
		b.load(2, 5000)
		began := time.Now()
		for errors.Is(b.d.run(t.Context()), errRefusesAll) {
			if b.d.settled > emptyProofSamples {
				t.Fatalf("%d samples quarantined after %s", b.d.settled, time.Since(began))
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

func TestOneBadSampleCostsFewRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, refusing(refused, func(p point) bool { return p == point{"t617", 5} }))
		if n := b.deliver(1000, 8); n > 2*13+4 || len(b.quarantined) != 1 {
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
			b := newBench(t, refusing(refused, func(p point) bool { return p.t == at }))
			if n := b.deliver(1, 8000); n > 30 || len(b.quarantined) != 1 || len(b.held) != 7999 {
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
			b := newBench(t, refusing(refused, func(p point) bool { return bad[p.tag] }))
			if n := b.deliver(200, 400); n > 200+25*badTags {
				t.Errorf("%d bad tags: %d requests for the backlog", badTags, n)
			}
			steady := 0
			for range 120 {
				time.Sleep(5 * time.Second)
				steady += b.deliver(200, 5)
			}
			if steady > 120*20 || len(b.held) != (200-badTags)*1000 {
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
		b := newBench(t, func(points []point, _ *batch) verdict { return []verdict{accepted, refused}[min(len(points)/1001, 1)] })
		b.deliver(1000, 8)
		if n := b.deliver(1000, 7); n != 7 || len(b.quarantined) > 0 {
			t.Errorf("%d requests, %d samples quarantined", n, len(b.quarantined))
		}
	})
}

func TestRefusedLossBlocksNothingAndIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		picky := true
		b := newBench(t, func(_ []point, whole *batch) verdict {
			if picky && len(whole.lost) > 0 {
				return refused
			}
			return accepted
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

func TestRunOfRefusalsTakesFewGoodSamplesWithIt(t *testing.T) {
	for _, length := range []int64{allowance, 60, 200, 600} {
		for _, from := range []int64{0, 20} { // from 0, it is a backlog that has grown too old
			synctest.Test(t, func(t *testing.T) {
				b := newBench(t, refusing(refused, func(p point) bool { return p.t >= from && p.t < from+length }))
				b.load(1, 5000)
				err := b.d.run(t.Context())
				good, overdraft := int64(len(b.quarantined))-length, length-allowance
				if good > overdraft/2 || b.requests > 160 || b.disorder > 0 || err != nil {
					t.Errorf("%d refused from %d: %d good ones quarantined, %d requests, %d out of order, %v", length, from, good, b.requests, b.disorder, err)
				}
			})
		}
	}
}

func TestScatteredRefusalsCostInProportion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		offered := 0
		b := newBench(t, func(points []point, whole *batch) verdict {
			offered += len(points)
			return refusing(refused, func(p point) bool { return p.t%10 == 5 })(points, whole)
		})
		if n := b.deliver(1, 8000); n > 13*800 || offered > 20*8000 || len(b.quarantined) != 800 || len(b.held) != 7200 {
			t.Errorf("%d requests offered %d samples, and %d were quarantined", n, offered, len(b.quarantined))
		}
	})
}
