package cache

import (
	"context"
	"math"
	"time"

	"pollard/internal/tag"
	"pollard/internal/wait"
)

// restPerTag is how long a subscriber rests after looking at one tag, so that
// one with many tags cannot keep the cache from the pollers.
const restPerTag = 10 * time.Microsecond

// Watch is what a subscriber wants to hear of.
type Watch struct {
	Tags      tag.Globs
	Staleness *Staleness // nil: each tag's own
}

type watcher struct {
	Watch
	wake    wait.Signal
	applied int
	heard   []heard
}

// heard is what a subscriber was last told of a tag.
type heard struct {
	info  *tag.Info
	state state
	at    tag.Instant
	ever  bool
}

// Watch sends the selected tags as they are now, even if there are none. Then it
// sends each one whose value, quality or staleness changes, or that is due for
// its device's MinUpdateRate. Nothing queues up behind a slow send: the next one
// has the newest values. Watch returns send's error or ctx.Err().
func (c *Cache) Watch(ctx context.Context, watch Watch, send func([]Entry) error) error {
	w := &watcher{Watch: watch, wake: wait.NewSignal()}
	c.mu.Lock()
	c.watchers[w] = struct{}{}
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.watchers, w)
	}()
	for first := true; ; first = false {
		news, due := c.news(w)
		if len(news) > 0 || first {
			if err := send(news); err != nil {
				return err
			}
		}
		if err := wait.Sleep(ctx, time.Duration(len(w.heard))*restPerTag); err != nil {
			return err
		}
		if err := w.wake.Await(ctx, due.Sub(c.clock.Now())); err != nil {
			return err
		}
	}
}

// news returns what w has not heard, and when time alone will next bring some.
func (c *Cache) news(w *watcher) ([]Entry, tag.Instant) {
	c.mu.Lock()
	defer c.mu.Unlock()
	news := []Entry{}
	for w.applied != c.applied {
		c.mu.Unlock()
		news = append(news, w.reselect(c.selected(w.Tags))...)
		c.mu.Lock()
	}
	now := c.clock.Now()
	due := now.Add(math.MaxInt32 * time.Millisecond)
	for i := range w.heard {
		h := &w.heard[i]
		s := &c.slots[h.info.ID]
		limit, repeat := s.Staleness, s.holder.MinUpdateRate
		if w.Staleness != nil {
			limit = *w.Staleness
		}
		current := s.state(c.clock, now, limit)
		if !h.ever || !current.equal(h.state) || repeat > 0 && now >= h.at.Add(repeat) {
			h.state, h.at, h.ever = current, now, true
			news = append(news, s.entry(c.clock, current))
		}
		if repeat > 0 {
			due = min(due, h.at.Add(max(repeat, time.Millisecond)))
		}
		if at, _ := s.readAt(c.clock, now); !current.stale {
			// Half the tolerance gathers neighbours; the rest allows for a busy machine.
			due = min(due, at.Add(limit.After+limit.Tolerance/2))
		}
	}
	return news, due
}

// reselect follows a change of the cache's tags, and returns the end of those that
// are gone.
func (w *watcher) reselect(selected []*tag.Info, applied int) (removed []Entry) {
	old := w.heard
	left := make(map[string]*heard, len(old))
	for i := range old {
		left[old[i].info.Name] = &old[i]
	}
	w.heard, w.applied = make([]heard, len(selected)), applied
	for i, info := range selected {
		if before := left[info.Name]; before != nil && before.info.Unit == info.Unit {
			w.heard[i] = *before
		}
		w.heard[i].info = info
		delete(left, info.Name)
	}
	for _, h := range old {
		if left[h.info.Name] != nil {
			removed = append(removed, newEntry(h.info, state{quality: tag.Removed, stale: true}))
		}
	}
	return removed
}

func (s state) equal(other state) bool {
	return s.quality == other.quality && s.stale == other.stale && s.value.Equal(other.value)
}

func (c *Cache) wakeWatchersLocked() {
	for w := range c.watchers {
		w.wake.Wake()
	}
}
