package compute

import (
	"testing"
	"time"

	"pollard/internal/tag"
)

// readLate gives a reading whose poll went on for a time after it, as one does on a line that loses frames.
func (s *site) readLate(id tag.ID, value tag.Value, by time.Duration) {
	s.Update([]tag.Reading{{ID: id, At: s.Clock.Now().Add(-by), Value: value, Quality: tag.Good}})
}

func TestALatePollRepeatsNoInterval(t *testing.T) {
	onSite(t, func(s *site) {
		s.define("sum", Definition{Formula: "x + energy"})
		mean := s.define("mean", Definition{Formula: "sum", Every: 2 * time.Second, Summary: Mean})
		used := s.define("used", Definition{Formula: "x + energy", Every: 2 * time.Second, Summary: Delta})
		s.start()
		s.read(energy, tag.Int(10))
		s.poll(x, "8*5")
		s.readLate(energy, tag.Int(11), 7*time.Second)
		s.poll(x, "3*5")
		s.wantIntervals(mean, "2:~15 4:15 6:15 8:15.5 10:16")
		s.wantIntervals(used, "2:~0 4:0 6:0 8:1 10:0")
	})
}

func TestALatePollShortensNoDelay(t *testing.T) {
	for name, readBefore := range map[string]bool{"the first": false, "a later one": true} {
		t.Run(name, func(t *testing.T) {
			onSite(t, func(s *site) {
				alarm := s.define("both", Definition{Formula: "x > 5 and on", Alarm: &AlarmRule{Delay: 5 * time.Second}})
				s.start()
				if readBefore {
					s.read(on, tag.Bool(false))
				}
				s.poll(x, "6*0 9")
				s.readLate(on, tag.Bool(true), 6*time.Second)
				s.poll(x, "4*9")
				s.want(alarm, "false")
				s.poll(on, "true")
				s.want(alarm, "true")
			})
		})
	}
}

func TestALatePollDatesNoResultBack(t *testing.T) {
	onSite(t, func(s *site) {
		sum := s.define("sum", Definition{Formula: "x + energy"})
		s.start()
		s.poll(x, "7*0 100")
		s.readLate(energy, tag.Int(1), 7*time.Second)
		s.wantIntervals(sum, "7:101")
	})
}

func TestALatePollRevivesNoStaleInput(t *testing.T) {
	onSite(t, func(s *site) {
		pick := s.define("pick", Definition{Formula: "if(good(x), x, energy)"})
		s.start()
		s.read(x, tag.Int(111))
		time.Sleep(7 * time.Second)
		s.read(energy, tag.Int(5))
		time.Sleep(6500 * time.Millisecond)
		s.readLate(energy, tag.Int(6), 5*time.Second)
		s.want(pick, "111 5 6")
	})
}

func TestALatePollBendsNoRate(t *testing.T) {
	onSite(t, func(s *site) {
		rate := s.define("rate", Definition{Formula: `rate(x + energy, "1s")`})
		s.start()
		for i := range int64(14) {
			s.read(x, tag.Int(10*i))
			if i == 10 {
				s.readLate(energy, tag.Int(5), 7*time.Second)
			} else if i <= 2 || i > 10 {
				s.read(energy, tag.Int(5))
			}
			time.Sleep(time.Second)
		}
		s.want(rate, "10")
	})
}

func TestAnExpiredReadingIsNoPeakOfALaterInterval(t *testing.T) {
	onSite(t, func(s *site) {
		peak := s.define("peak", Definition{Formula: "x", Every: 2 * time.Second, Summary: Max})
		s.start()
		s.poll(x, "1")
		time.Sleep(15500 * time.Millisecond)
		s.take(peak)
		s.readLate(x, tag.Int(99), 15*time.Second)
		s.poll(x, "5*1")
		s.wantIntervals(peak, "18:~1 20:1")
	})
}

func TestAnotherMeterConfirmsNoLateSpike(t *testing.T) {
	for _, input := range []string{"x + energy", "sum"} {
		onSite(t, func(s *site) {
			s.define("sum", Definition{Formula: "x + energy"})
			used := s.define("used", Definition{Formula: input, Every: 2 * time.Second, Summary: Delta})
			s.start()
			s.read(energy, tag.Int(10))
			s.poll(x, "8*5")
			s.readLate(energy, tag.Int(1_000_000), 7*time.Second)
			s.poll(x, "3*5")
			s.readLate(energy, tag.Int(11), 2*time.Second)
			s.poll(x, "4*5")
			if sum := sumOf(s.take(used)); sum.String() != "1" {
				t.Errorf("the deltas of %s add up to %s", input, sum)
			}
		})
	}
}
