package board

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func TestCoresFollowTheLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inUse, spent := 4, time.Second // of starting
		c := &cores{
			all:     4,
			cpuTime: func() time.Duration { return spent },
			use:     func(n int) (before int) { before, inUse = inUse, n; return before },
		}
		for _, step := range []struct {
			what  string
			polls int
			work  time.Duration // between two of them, a second apart
			want  int
		}{
			{"the first poll", 1, 0, 4},
			{"light work", 1, 10 * time.Millisecond, 1},
			{"a short burst", 1, 80 * time.Millisecond, 1},
			{"more light work", 1, 10 * time.Millisecond, 1},
			{"the start of a query", 1, 100 * time.Millisecond, 4},
			{"the pause between two commits", 5, 10 * time.Millisecond, 4},
			{"a large commit", 1, 100 * time.Millisecond, 4},
			{"another pause", 9, 10 * time.Millisecond, 4},
			{"calm", 1, 10 * time.Millisecond, 1},
			{"steady work a little over the share", 5, 60 * time.Millisecond, 4},
		} {
			for range step.polls {
				time.Sleep(time.Second)
				spent += step.work
				c.fit()
				spent += time.Millisecond // of a second bus, whose poll ends right after
				c.fit()
			}
			if inUse != step.want {
				t.Errorf("after %s: %d cores, want %d", step.what, inUse, step.want)
			}
		}
	})
}

func TestCPUTimeCountsWork(t *testing.T) {
	before := cpuTime()
	for range 20 {
		runtime.GC()
	}
	if after := cpuTime(); after <= before {
		t.Errorf("it went from %v to %v", before, after)
	}
}
