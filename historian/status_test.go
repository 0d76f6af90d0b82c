package historian

import "testing"

func TestTheFirstSecondsOverstateNoWear(t *testing.T) {
	onSite(t, func(s *site) {
		s.start()
		var early []int64
		for range 12 {
			s.poll(1)
			early = append(early, s.h.Status().WrittenPerDay)
		}
		s.poll(600)
		steady := s.h.Status().WrittenPerDay
		for second, estimate := range early {
			if estimate > steady*11/10 || estimate < steady/2 {
				t.Errorf("%d bytes a day after %d s, and %d in the end", estimate, second+1, steady)
			}
		}
	})
}
