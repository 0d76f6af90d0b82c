package compute

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"pollard/internal/tag"
)

func TestARollOverThatWaitedCountsOnceInARate(t *testing.T) {
	onSite(t, func(s *site) {
		s.define("meter", Definition{Formula: "energy", Counter: true})
		rate := s.define("rate", Definition{Formula: `rate(meter, "1s")`})
		s.start()
		s.poll(energy, "655.00 655.01 5.00 5.01")
		s.want(rate, "0.01 5.35 0.01")
	})
}

func TestADeltaTakesTheReadingThatProvesALeapAfterAGap(t *testing.T) {
	for _, formula := range []string{"x", "total(x)"} {
		onSite(t, func(s *site) {
			used := s.define("used", Definition{Formula: formula, Every: time.Second, Summary: Delta})
			s.start()
			s.poll(x, "0 0 - - 300 310 310")
			s.wantIntervals(used, "1:~0 2:~100 3:~100 4:~100 5:~10 6:0")
		})
	}
}

func TestAnotherBusConfirmsNoSpike(t *testing.T) {
	for name, c := range map[string]struct {
		formula string
		took    time.Duration
	}{
		"in a poll that began earlier": {"total(x + energy)", 600 * time.Millisecond},
		"through another tag":          {"total(both)", 0},
	} {
		t.Run(name, func(t *testing.T) {
			onSite(t, func(s *site) {
				s.define("both", Definition{Formula: "x + energy"})
				total := s.define("total", Definition{Formula: c.formula})
				s.start()
				for _, reading := range []int64{100, 101, 70000, 102} {
					s.read(energy, tag.Int(1))
					time.Sleep(time.Second / 2)
					s.Update([]tag.Reading{{ID: x, At: s.Clock.Now().Add(-c.took), Value: tag.Int(reading), Quality: tag.Good}})
					time.Sleep(time.Second / 2)
				}
				s.want(total, "101 102 103")
			})
		})
	}
}

func TestAFailureAfterASuspectCostsNoRollOver(t *testing.T) {
	for readings, want := range map[string]string{
		"580.00 600.00 - 10.00": "580 comm-failure 665.36",
		"655.00 5.00 - 100.00":  "655 comm-failure 755.36",
		"580.00 600.00 - 0.00":  "580 comm-failure sensor-failure",
	} {
		t.Run(readings, func(t *testing.T) {
			onSite(t, func(s *site) {
				total := s.define("total", Definition{Formula: "total(energy)"})
				s.start()
				s.poll(energy, readings)
				s.want(total, want)
			})
		})
	}
}

// pollBoth reads x, which rises by 1 each second, and gives slow each of its readings in turn.
func (s *site) pollBoth(from int64, readings ...int64) {
	for _, reading := range readings {
		s.read(slow, tag.Int(reading))
		for range 5 {
			s.poll(x, fmt.Sprint(from))
			from++
		}
	}
}

func TestAFasterMeterConfirmsNoSpikeOfASlower(t *testing.T) {
	for _, formula := range []string{"x + slow", "both", "x + twice"} {
		for readings, want := range map[[6]int64]string{
			{0, 0, 0, 70000, 0, 0}:         "29",
			{0, 0, 0, 70000, 70000, 70000}: "70029",
		} {
			onSite(t, func(s *site) {
				s.define("both", Definition{Formula: "x + slow"})
				s.define("twice", Definition{Formula: "2 * slow - slow"})
				total := s.define("total", Definition{Formula: "total(" + formula + ")"})
				counter := s.define("counter", Definition{Formula: formula, Counter: true})
				used := s.define("used", Definition{Formula: formula, Every: time.Second, Summary: Delta})
				s.start()
				s.pollBoth(0, readings[:]...)
				s.wantLast(total, want)
				s.wantLast(counter, want)
				if sum := sumOf(s.take(used)); sum.String() != want {
					t.Errorf("the deltas of %s add up to %s, want %s", formula, sum, want)
				}
			})
		}
	}
}

func TestASlowerMeterHoldsUpOnlyItsOwnLeaps(t *testing.T) {
	onSite(t, func(s *site) {
		total := s.define("total", Definition{Formula: "total(x + slow)"})
		s.start()
		s.pollBoth(0, 0, 0, 0, 0)
		s.take(total)
		s.pollBoth(20, 2000)
		s.want(total, "2019 2021 2022 2023 2024")
		s.poll(x, "900000 900001")
		s.want(total, "902000 902001")
	})
}

func TestAFallOfASlowerMeterLastsTenOfItsOwnPolls(t *testing.T) {
	for name, c := range map[string]struct {
		readings []int64
		want     string
	}{
		"a false zero":              {[]int64{90000, 90000, 0, 0, 0, 90000, 90000}, "90134"},
		"another meter":             {[]int64{90000, 90000, 40001, 40002, 40003, 40004, 40005, 40006, 40007, 40008, 40009, 40010, 40011, 40012}, "90180"},
		"a reset":                   {append([]int64{90000, 90000}, make([]int64, 12)...), "90169"},
		"one that the other passes": {append([]int64{20, 20}, make([]int64, 12)...), "189"},
	} {
		t.Run(name, func(t *testing.T) {
			onSite(t, func(s *site) {
				total := s.define("total", Definition{Formula: "total(x + slow)"})
				s.start()
				s.pollBoth(100, c.readings...)
				s.wantLast(total, c.want)
			})
		})
	}
}

func TestASlowerMeterThatWakesWithTheGatewayIsNotBookedAgain(t *testing.T) {
	onSite(t, func(s *site) {
		total := s.define("total", Definition{Formula: "total(x + slow)"})
		s.start()
		s.pollBoth(0, 90000, 90000)
		s.restart(0)
		s.pollBoth(10, 0, 0, 0, 90000, 90000, 90000)
		s.wantLast(total, "90039")
	})
}

func TestASpikeOfASubtractedMeterIsNoReset(t *testing.T) {
	onSite(t, func(s *site) {
		total := s.define("total", Definition{Formula: "total(x - slow)"})
		s.start()
		s.pollBoth(100000, 10, 10, 70000, 70000, 70000, 10, 10, 10)
		s.wantLast(total, "100029")
	})
}

func TestAFalseZeroOfTheFasterMeterIsNotLaidOnTheSlower(t *testing.T) {
	onSite(t, func(s *site) {
		total := s.define("total", Definition{Formula: "total(x + slow)"})
		s.start()
		s.pollBoth(90000, 0, 0)
		s.restart(0)
		s.read(slow, tag.Int(0))
		s.poll(x, "0")
		s.pollBoth(90010, make([]int64, 12)...)
		s.wantLast(total, "90069")
	})
}

func TestNoLoneFalseReadingOfEitherMeterIsBooked(t *testing.T) {
	for seed := range uint64(200) {
		onSite(t, func(s *site) {
			dice := rand.New(rand.NewPCG(seed, 0))
			total := s.define("total", Definition{Formula: "total(x + slow)"})
			s.start()
			counts := map[tag.ID]int64{x: dice.Int64N(3) * 100_000, slow: dice.Int64N(3) * 100_000}
			paces := map[tag.ID]int64{x: 1 + dice.Int64N(50), slow: dice.Int64N(3) * 100}
			for second := range 200 {
				if second%30 == 15 && dice.IntN(3) == 0 {
					s.restart(0)
				}
				liar := []tag.ID{x, slow}[dice.IntN(2)]
				for _, id := range []tag.ID{slow, x} {
					if id == slow && second%5 != 0 {
						continue
					}
					counts[id] += paces[id]
					reading := counts[id]
					if id == liar && second%30 == 15 && second < 150 {
						reading = dice.Int64N(2) * 5_000_000
					}
					s.read(id, tag.Int(reading))
					time.Sleep(time.Millisecond)
				}
				time.Sleep(time.Second)
			}
			if s.wantLast(total, fmt.Sprint(counts[x]+counts[slow])); s.t.Failed() {
				s.t.Fatal("with seed", seed)
			}
		})
	}
}
