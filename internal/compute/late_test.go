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
	onSite(t, func(s *site) {
		alarm := s.define("both", Definition{Formula: "x > 5 and on", Alarm: &AlarmRule{Delay: 5 * time.Second}})
		s.start()
		s.read(on, tag.Bool(false))
		s.poll(x, "6*0 9")
		s.readLate(on, tag.Bool(true), 6*time.Second)
		s.poll(x, "4*9")
		s.want(alarm, "false")
		s.poll(on, "true")
		s.want(alarm, "true")
	})
}
