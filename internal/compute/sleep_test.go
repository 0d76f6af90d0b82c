package compute

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"pollard/internal/tag"
)

// readPair reads x and energy in one second.
func (s *site) readPair(first, second int64) {
	s.read(x, tag.Int(first))
	s.read(energy, tag.Int(second))
	time.Sleep(time.Second)
}

func TestAMeterThatShowsZeroOvernightIsBookedOnce(t *testing.T) {
	for _, c := range []struct {
		formula        string
		awake, sleeper int64
		want           string
	}{
		{"x + energy", 100_000, 50_000, "150069"},
		{"x + energy", 100_000, 200, "100269"},
		{"x + energy", 100, 50_000, "50169"}, // what is left is under 1% of the sum
		{"both", 100_000, 50_000, "150069"},
		{"x + 1000 * energy", 100_000, 50, "150069"},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			onSite(t, func(s *site) {
				s.define("both", Definition{Formula: "x + energy"})
				s.define("counter", Definition{Formula: c.formula, Counter: true})
				total := s.define("total", Definition{Formula: "total(" + c.formula + ")"})
				ofCounter := s.define("of_counter", Definition{Formula: "total(counter)"})
				s.start()
				for i := range int64(70) {
					if i == 40 {
						s.restart(0)
					}
					if i < 10 || i >= 60 {
						s.readPair(c.awake+i, c.sleeper)
					} else {
						s.readPair(c.awake+i, 0)
					}
				}
				s.wantLast(total, c.want)
				s.wantLast(ofCounter, c.want)
			})
		})
	}
}

func TestMetersThatSleepInAnyOrderAddNothing(t *testing.T) {
	for seed := range uint64(100) {
		onSite(t, func(s *site) {
			dice := rand.New(rand.NewPCG(seed, 0))
			used := s.define("used", Definition{Formula: "x + energy + slow", Every: 10 * time.Second, Summary: Delta})
			total := s.define("total", Definition{Formula: "total(x + energy + slow)"})
			s.start()
			type meter struct {
				id                tag.ID
				count, dusk, dawn int64
			}
			var meters []*meter
			var gained, sum int64
			for _, id := range []tag.ID{slow, energy, x} {
				meters = append(meters, &meter{id, 1000 + dice.Int64N(1e6), 30 + dice.Int64N(100), 100 + dice.Int64N(100)})
			}
			for second := range int64(260) {
				if second > 10 && dice.IntN(100) == 0 {
					s.restart(0)
				}
				for _, m := range meters {
					awake := second < m.dusk || second >= m.dawn
					if awake && second > 10 && second < 230 {
						m.count, gained = m.count+3, gained+3
					}
					if m.id != slow || second%5 == 0 {
						s.read(m.id, tag.Int(map[bool]int64{true: m.count}[awake]))
					}
				}
				time.Sleep(time.Second)
			}
			for _, m := range meters {
				sum += m.count
			}
			// A dusk or a dawn during a fall starts that again, and each may cost ten polls of the slowest.
			const unknown = 2 * tag.ResetPolls * 5 * 9
			totals := s.take(total)
			short, shortDeltas := float64(sum)-totals[len(totals)-1].Value.Float(), float64(gained)-sumOf(s.take(used)).Float()
			if short < 0 || short > unknown || shortDeltas != short {
				s.t.Fatalf("with seed %d the total is short by %v, and the deltas by %v", seed, short, shortDeltas)
			}
		})
	}
}

func TestAPartThatIsTrulyZeroIsNoSleeper(t *testing.T) {
	for name, c := range map[string]struct {
		formula       string
		before, after [2]int64
		pace          int64 // of the second part, after
		want          string
	}{
		"the high word, after a reset":    {"x * 65536 + energy", [2]int64{1, 1000}, [2]int64{0, 0}, 100, "68436"},
		"the low word, after a carry":     {"x * 65536 + energy", [2]int64{1, 65535}, [2]int64{2, 0}, 0, "131072"},
		"the same, read before the high":  {"energy * 65536 + x", [2]int64{65535, 1}, [2]int64{0, 2}, 0, "131072"},
		"a day's yield that begins late":  {"x + energy", [2]int64{4000, 5000}, [2]int64{0, 0}, 1, "9019"},
		"a standby pump's turn":           {"x + energy", [2]int64{1000, 0}, [2]int64{0, 0}, 1, "1019"},
		"a meter that has never counted":  {"x + energy", [2]int64{0, 5000}, [2]int64{0, 0}, 1, "5019"},
		"what another total is made from": {"count(x > 9000) + energy", [2]int64{5000, 10}, [2]int64{0, 0}, 1, "29"},
	} {
		t.Run(name, func(t *testing.T) {
			onSite(t, func(s *site) {
				total := s.define("total", Definition{Formula: "total(" + c.formula + ")"})
				s.start()
				s.readPair(c.before[0], c.before[1])
				for i := range int64(20) {
					s.readPair(c.after[0], c.after[1]+i*c.pace)
				}
				s.wantLast(total, c.want)
			})
		})
	}
}

func TestCountersOfTheDayLoseNothingToTheRuleForSleepers(t *testing.T) {
	for name, c := range map[string]struct {
		formula   string
		yesterday [2]int64
		off       time.Duration // from the night on
		today     func(poll int64) (first, second int64)
		want      string
	}{
		"a high word that reaches 1 again": {"x * 65536 + energy", [2]int64{1, 500}, 0,
			func(i int64) (int64, int64) { return i / 20, i % 20 * 3000 }, "158572"},
		"yields of one count": {"x + energy", [2]int64{1, 1}, 0,
			func(i int64) (int64, int64) { return i / 5, i / 20 }, "8"},
		"a standby pump that started in an outage": {"x + energy", [2]int64{0, 100_000}, time.Hour,
			func(i int64) (int64, int64) { return 500 + i, 0 }, "100529"},
		"one that has caught up with yesterday in an outage": {"x + energy", [2]int64{100, 5000}, time.Hour,
			func(i int64) (int64, int64) { return 100 + i, 200 + i }, "5458"},
	} {
		t.Run(name, func(t *testing.T) {
			onSite(t, func(s *site) {
				total := s.define("total", Definition{Formula: "total(" + c.formula + ")"})
				s.start()
				s.readPair(c.yesterday[0], c.yesterday[1])
				s.readPair(0, 0)
				s.restart(c.off)
				for i := range int64(30) {
					s.readPair(c.today(i))
				}
				s.wantLast(total, c.want)
			})
		})
	}
}
