package compute

import (
	"fmt"
	"slices"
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
				totals, counts := s.take(total), s.take(counter)
				got := []string{describe(totals[len(totals)-1]), describe(counts[len(counts)-1]), sumOf(s.take(used)).String()}
				if !slices.Equal(got, []string{want, want, want}) {
					t.Errorf("the total, counter and deltas of %s after %v are %v, want %s", formula, readings, got, want)
				}
			})
		}
	}
}

func TestASlowerMeterHoldsUpOnlyItsOwnLeaps(t *testing.T) {
	onSite(t, func(s *site) {
		total := s.define("total", Definition{Formula: "total(x + slow)"})
		s.start()
		s.pollBoth(0, 0, 500, 1000, 1500)
		s.take(total)
		s.pollBoth(20, 2000)
		s.want(total, "2019 2021 2022 2023 2024")
		s.poll(x, "900000 900001")
		s.want(total, "902000 902001")
	})
}

func TestAFallOfASlowerMeterLastsTenOfItsOwnPolls(t *testing.T) {
	for want, readings := range map[string][]int64{
		"90034": {90000, 90000, 0, 0, 0, 90000, 90000},
		"90080": {90000, 90000, 50001, 50002, 50003, 50004, 50005, 50006, 50007, 50008, 50009, 50010, 50011, 50012},
	} {
		onSite(t, func(s *site) {
			total := s.define("total", Definition{Formula: "total(x + slow)"})
			s.start()
			s.pollBoth(0, readings...)
			if totals := s.take(total); describe(totals[len(totals)-1]) != want {
				t.Errorf("the total after %v is %s, want %s", readings, describe(totals[len(totals)-1]), want)
			}
		})
	}
}
