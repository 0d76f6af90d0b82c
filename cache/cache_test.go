package cache

import (
	"context"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pollard/internal/clock"
	"pollard/internal/events"
	"pollard/internal/tag"
	"pollard/internal/wait"
)

// rig is a running cache with one device, plc, whose tags are a and b.
type rig struct {
	*Cache
	t    *testing.T
	stop func()
}

func plc() Device {
	limit := Staleness{After: 10 * time.Second, Tolerance: time.Second}
	return Device{Name: "plc", Persist: true, PersistPeriod: time.Minute, Tags: []Tag{
		{Info: &tag.Info{ID: 0, Name: "plc.a", Labels: map[int64]string{1: "on"}}, Source: "holding:0", Staleness: limit},
		{Info: &tag.Info{ID: 1, Name: "plc.b"}, Source: "holding:1", Staleness: limit},
	}}
}

func start(t *testing.T, dir string, options clock.Options, device Device) rig {
	clk := clock.New(options)
	c := New(Options{Clock: clk, Events: events.NewLog(func() int64 { return 0 }, io.Discard)})
	c.Apply(dir, "site", []Device{device})
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = c.Run(ctx)
	}()
	r := rig{c, t, func() { cancel(); <-done }}
	t.Cleanup(r.stop)
	<-c.Loaded()
	return r
}

func (r rig) read(id tag.ID, v tag.Value, q tag.Quality) {
	r.Update([]tag.Reading{{ID: id, At: r.clock.Now(), Value: v, Quality: q}})
	synctest.Wait()
}

func brief(e Entry) string {
	return fmt.Sprintf("%s=%s %s stale=%v", e.Tag, e.Value, e.Quality, e.Stale)
}

func (r rig) expect(want string) Entry {
	r.t.Helper()
	got := r.Values(tag.Globs{want[:len("plc.a")]})[0]
	if brief(got) != want {
		r.t.Errorf("got %s, want %s", brief(got), want)
	}
	return got
}

func TestAValueOutlastsItsQuality(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, t.TempDir(), clock.Options{}, plc())
		if e := r.expect("plc.a=null waiting stale=true"); e.T != nil {
			t.Errorf("a tag that was never read has the time %d", *e.T)
		}
		r.read(0, tag.Int(1), tag.Good)
		r.read(1, tag.Int(999), tag.OutOfRange)
		first := r.expect("plc.a=1 good stale=false")
		time.Sleep(10 * time.Second)
		r.expect("plc.a=1 stale stale=true")
		r.expect("plc.b=999 out-of-range stale=true")
		r.read(0, tag.Value{}, tag.CommFailure)
		if e := r.expect("plc.a=1 comm-failure stale=true"); *e.T != *first.T || e.Label != "on" {
			t.Errorf("time %d, want %d; label %q", *e.T, *first.T, e.Label)
		}
	})
}

func TestReloadForgetsOnlyRedefinedTags(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := start(t, dir, clock.Options{}, plc())
		r.read(0, tag.Int(1), tag.Good)
		r.read(1, tag.Int(2), tag.Good)
		moved := plc()
		moved.Tags[1].Source = "holding:7"
		r.Apply(dir, "site", []Device{moved})
		r.expect("plc.a=1 good stale=false")
		r.expect("plc.b=null waiting stale=true")
	})
}

// watch returns a function that gives what was sent since it was last called.
func (r rig) watch(w Watch, delay time.Duration) func(wait time.Duration, want ...string) {
	sent := make(chan string, 100)
	go func() {
		_ = r.Watch(r.t.Context(), w, func(entries []Entry) error {
			for _, e := range entries {
				sent <- brief(e)
			}
			return wait.Sleep(r.t.Context(), delay)
		})
	}()
	return func(wait time.Duration, want ...string) {
		r.t.Helper()
		time.Sleep(wait)
		synctest.Wait()
		var got []string
		for len(sent) > 0 {
			got = append(got, <-sent)
		}
		if !slices.Equal(got, want) {
			r.t.Errorf("heard %q, want %q", got, want)
		}
	}
}

func TestSubscribersHearChangesAndStaleness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := start(t, dir, clock.Options{}, plc())
		r.read(0, tag.Int(1), tag.Good)
		usual := r.watch(Watch{Tags: tag.Globs{"*.a"}}, 0)
		strict := r.watch(Watch{Tags: tag.Globs{"*.a"}, Staleness: &Staleness{After: 2 * time.Second}}, 0)
		usual(0, "plc.a=1 good stale=false")
		r.read(0, tag.Int(1), tag.Good)
		strict(2001*time.Millisecond, "plc.a=1 good stale=false", "plc.a=1 stale stale=true")
		usual(7998 * time.Millisecond)
		usual(time.Second, "plc.a=1 stale stale=true")
		r.read(0, tag.Int(1), tag.Good)
		usual(time.Second, "plc.a=1 good stale=false")
		r.Apply(dir, "site", nil)
		usual(time.Second, "plc.a=null removed stale=true")
	})
}

func TestSteadyValuesRepeatAtTheMinimumRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := plc()
		device.MinUpdateRate = 3 * time.Second
		r := start(t, t.TempDir(), clock.Options{}, device)
		r.read(0, tag.Int(1), tag.Good)
		r.watch(Watch{Tags: tag.Globs{"*.a"}}, 0)(7*time.Second, slices.Repeat([]string{"plc.a=1 good stale=false"}, 3)...)
	})
}

func TestSlowSubscriberGetsTheNewestValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, t.TempDir(), clock.Options{}, plc())
		heard := r.watch(Watch{Tags: tag.Globs{"*.a"}}, 5*time.Second)
		heard(0, "plc.a=null waiting stale=true")
		for i := range int64(100) {
			r.read(0, tag.Int(i), tag.Good)
		}
		heard(6*time.Second, "plc.a=99 good stale=false")
	})
}

func TestUpdateAllocatesNothing(t *testing.T) {
	c := New(Options{Clock: clock.New(clock.Options{})})
	c.Apply("", "site", []Device{plc()})
	readings := []tag.Reading{{ID: 1, Value: tag.Float32(1), Quality: tag.Good}}
	if n := testing.AllocsPerRun(100, func() { c.Update(readings) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
