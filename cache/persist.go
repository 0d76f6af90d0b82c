package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"pollard/board"
	"pollard/internal/atomicfile"
	"pollard/internal/events"
	"pollard/internal/tag"
)

const (
	codeFailing events.Code = "cache-failing"
	codeNewer   events.Code = "cache-newer"
	codeDamaged events.Code = "cache-damaged"

	urgentGap = time.Second // between writes while a device's first values come in
	retryGap  = 5 * time.Second
	idleWait  = time.Hour
)

// Loaded is closed once Run has tried to read each device's file.
func (c *Cache) Loaded() <-chan struct{} { return c.loaded }

// Run reads and writes the files until ctx ends, writes what has changed once
// more, and returns ctx.Err(). A failing card is an alert, not an error.
func (c *Cache) Run(ctx context.Context) error {
	for _, h := range c.holders() {
		_ = c.load(h) // tend tries again, and reports
	}
	close(c.loaded)
	for {
		pause, err := c.tend(false)
		wake := c.due
		if err == nil {
			c.events.Clear(codeFailing, "", "the cache files can be written again")
		} else {
			pause, wake = retryGap, nil
			c.events.Raise(events.Alert{
				Topic: events.Service, Code: codeFailing,
				Message: "last known values would not survive a restart: " + err.Error(),
				Next:    "check that the card is mounted, writable and not full",
			})
		}
		if err := wake.Await(ctx, pause); err != nil {
			_, _ = c.tend(true) // what is not written now is read again from the devices
			return err
		}
	}
}

func (c *Cache) holders() []*holder {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.devices
}

// tend reads and writes the files that are due. It returns the time until the
// next one is, and the first failure.
func (c *Cache) tend(final bool) (wait time.Duration, failure error) {
	wait = idleWait
	for _, h := range c.holders() {
		err := c.load(h)
		if due, pending := c.writeDue(h); err == nil && pending {
			if final || due <= 0 {
				err = c.write(h)
			} else {
				wait = min(wait, due)
			}
		}
		failure = cmp.Or(failure, err)
	}
	return wait, failure
}

func (c *Cache) writeDue(h *holder) (in time.Duration, pending bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	period := h.PersistPeriod
	if h.urgent {
		period = min(period, urgentGap)
	}
	return time.Until(h.written.Add(period)), h.Persist && h.dirty && !h.foreign
}

// load reads a device's file, if that is still to be done. Until it succeeds the
// file must not be replaced: it may hold values of tags that have not answered.
func (c *Cache) load(h *holder) error {
	c.mu.Lock()
	done := h.loaded || !h.Persist
	c.mu.Unlock()
	if done {
		return nil
	}
	if err := mounted(h.path); err != nil {
		return err
	}
	content, err := readFile(h.path)
	switch {
	case err == nil:
		c.restore(h, content)
	case errors.Is(err, errNewer):
		c.events.Raise(events.Alert{
			Topic: events.Service, Code: codeNewer, Subject: h.path,
			Message: fmt.Sprintf("%s is left untouched: %v", h.path, err),
			Next:    "install that release again, or delete the file and restart",
		})
	case errors.Is(err, errDamaged):
		if err := os.Rename(h.path, h.path+".damaged"); err != nil {
			return err
		}
		c.warn(h, fmt.Sprintf("%s was set aside as .damaged, and its tags wait for the device: %v", h.path, err))
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	h.loaded, h.foreign = true, errors.Is(err, errNewer)
	return nil
}

// restore gives a file's values to the tags that have none yet.
func (c *Cache) restore(h *holder, content file) {
	entries := make(map[string]fileEntry, len(content.Tags))
	for i, raw := range content.Tags {
		if entry, err := decodeEntry(raw); err != nil {
			c.warn(h, fmt.Sprintf("entry %d of %s was skipped: %v", i+1, h.path, err))
		} else if !entry.Value.IsNull() {
			entries[entry.Tag] = entry
		}
	}
	sameBoot := content.Boot != "" && content.Boot == c.clock.Boot()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range h.Tags {
		s := c.slotLocked(t.Info.ID)
		entry, found := entries[t.Info.Name]
		if !found || s == nil || s.origin != noValue || entry.Source != s.Source {
			continue
		}
		s.value, s.wall = entry.Value, *entry.T
		switch {
		case sameBoot && entry.Uptime != nil:
			s.origin, s.at = thisBoot, tag.Instant(*entry.Uptime)
		case entry.Uncertain:
			s.origin = unknownMoment
		default:
			s.origin = earlierBoot
		}
		if s.quality == tag.Waiting || s.quality == tag.CommFailure {
			s.quality = tag.LastKnown
		}
	}
	c.wakeWatchersLocked()
}

func (c *Cache) write(h *holder) error {
	content, err := encodeFile(c.clock.Boot(), c.snapshot(h))
	if err == nil {
		err = mounted(h.path)
	}
	if err == nil {
		err = os.MkdirAll(filepath.Dir(h.path), 0o750)
	}
	if err == nil {
		err = atomicfile.Write(h.path, content, 0o640)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		h.dirty, h.urgent = true, true
		return err
	}
	h.written = time.Now()
	c.written++
	return nil
}

// snapshot returns a device's entries and marks it clean.
func (c *Cache) snapshot(h *holder) []fileEntry {
	certain := c.clock.Certain()
	c.mu.Lock()
	defer c.mu.Unlock()
	h.dirty, h.urgent = false, false
	entries := make([]fileEntry, 0, len(h.Tags))
	for _, t := range h.Tags {
		s := c.slotLocked(t.Info.ID)
		if s == nil {
			continue
		}
		entry := fileEntry{Tag: t.Info.Name, Value: s.value, Q: s.quality, T: s.time(c.clock), Source: s.Source}
		if s.origin == thisRun || s.origin == thisBoot {
			entry.T, entry.Uptime = new(c.clock.Wall(s.at)), new(int64(s.at))
		}
		entry.Uncertain = s.origin == unknownMoment || entry.Uptime != nil && !certain
		entries = append(entries, entry)
	}
	return entries
}

func (c *Cache) warn(h *holder, message string) {
	c.events.Add(events.Event{Topic: events.General, Level: events.Warning, Code: codeDamaged, Subject: h.Name, Message: message})
}

func mounted(path string) error {
	if mountPoint, waiting := board.Unmounted(filepath.Dir(path)); waiting {
		return fmt.Errorf("%s is not mounted yet", mountPoint)
	}
	return nil
}
