package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"time"

	"pollard/board"
	"pollard/internal/events"
	"pollard/internal/files"
	"pollard/internal/tag"
)

const (
	codeDamaged events.Code = "cache-damaged"

	// An urgent write waits urgentGap after the last write. After urgentBurst in a row
	// the gap doubles each time, so that a counter that keeps dipping wears out no card.
	urgentGap   = time.Second
	urgentBurst = 8

	retryGap = 5 * time.Second
	idleWait = time.Hour
)

var (
	alertFailing = events.Fault{Topic: events.Service, Code: "cache-failing",
		Next: "check that the card is mounted, writable and not full"}
	alertNewer = events.Fault{Topic: events.Service, Code: "cache-newer",
		Next: "install that release again, or delete the file and restart"}
)

// deviceFile is a device as one call of Apply gave it, and its file. Cache.mu guards
// silences and fileState, which outlast a reload; the rest never changes.
type deviceFile struct {
	Device
	*fileState
	path     string
	infos    []*tag.Info              // of its Tags
	silences map[string]time.Duration // of the device and its standbys, by name
}

// fileState is how far Run has got with a file.
type fileState struct {
	loaded  bool // the file was read, or found missing
	newer   bool // the file is from a later release, and is left alone
	dirty   bool
	urgent  bool // the change does not wait for PersistPeriod
	urgents int  // writes in a row that were urgent
	written time.Time
}

func (d *deviceFile) unread() bool { return d.Persist && !d.loaded }

func (c *Cache) markDirtyLocked(d *deviceFile, urgent bool) {
	if d.Persist && (!d.dirty || urgent && !d.urgent) {
		d.dirty, d.urgent = true, d.urgent || urgent
		c.due.Wake()
	}
}

// Loaded is closed once Run has tried to read each device's file.
func (c *Cache) Loaded() <-chan struct{} { return c.loaded }

// Run reads and writes the files until ctx ends, writes what has changed once
// more, and returns nil. A failing card is an alert, not an error.
func (c *Cache) Run(ctx context.Context) error {
	for _, d := range c.currentLayout().devices {
		_ = c.load(d) // syncFiles tries again, and reports
	}
	close(c.loaded)
	for ctx.Err() == nil {
		pause, err := c.syncFiles(false)
		wake := c.due
		if err == nil {
			c.events.Clear(alertFailing, "", "the cache files work again")
		} else {
			pause, wake = retryGap, nil
			c.events.Raise(alertFailing, "", "last known values would not survive a restart: "+err.Error())
		}
		_ = wake.Await(ctx, pause) // the loop looks at ctx
	}
	_, _ = c.syncFiles(true) // what is not written now is read again from the devices
	return nil
}

// syncFiles reads and writes the files that are due. It returns the time until the
// next one is, and the first failure.
func (c *Cache) syncFiles(final bool) (wait time.Duration, failure error) {
	wait = idleWait
	for _, d := range c.currentLayout().devices {
		err := c.load(d)
		if due, pending := c.writeDue(d); err == nil && pending {
			if final || due <= 0 {
				err = c.write(d)
			} else {
				wait = min(wait, due)
			}
		}
		failure = cmp.Or(failure, err)
	}
	return wait, failure
}

func (c *Cache) writeDue(d *deviceFile) (in time.Duration, pending bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	period := d.PersistPeriod
	if d.urgent {
		period = min(period, urgentGap<<min(max(d.urgents-urgentBurst, 0), 16))
	}
	return time.Until(d.written.Add(period)), d.Persist && d.dirty && !d.newer
}

// load reads a device's file, if that is still to be done. Until it succeeds the
// file must not be replaced: it may hold values of tags that have not answered.
func (c *Cache) load(d *deviceFile) error {
	c.mu.Lock()
	unread := d.unread()
	c.mu.Unlock()
	if !unread {
		return nil
	}
	if err := board.CheckMounted(filepath.Dir(d.path)); err != nil {
		return err
	}
	content, err := readFile(d.path)
	switch {
	case err == nil:
		c.restore(d, content)
	case errors.Is(err, errNewer):
		c.events.Raise(alertNewer, d.path, fmt.Sprintf("%s is left untouched: %v", d.path, err))
	case errors.Is(err, errDamaged):
		aside, failure := setAside(d.path)
		if failure != nil {
			return failure
		}
		c.restore(d, content)
		c.warn(d, fmt.Sprintf("%s was set aside as %s, and its tags wait for the device: %v", d.path, filepath.Base(aside), err))
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	d.loaded, d.newer = true, errors.Is(err, errNewer)
	return nil
}

// setAside renames a damaged file. The first one is kept for good, and the latest of
// any others beside it.
func setAside(path string) (string, error) {
	aside := path + ".damaged"
	if _, err := os.Lstat(aside); !errors.Is(err, fs.ErrNotExist) {
		aside += ".2"
	}
	return aside, os.Rename(path, aside)
}

// restore takes from a file whatever this run has not yet learned for itself.
func (c *Cache) restore(d *deviceFile, content file) {
	cached, skipped := content.slots(d.Tags, c.clock.Boot())
	if skipped != nil && !content.salvaged {
		c.warn(d, fmt.Sprintf("part of %s was skipped, and its tag waits for the device: %v", d.path, skipped))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, ms := range content.Silences {
		if _, set := d.silences[name]; !set {
			d.silences[name] = time.Duration(ms) * time.Millisecond
		}
	}
	if content.salvaged {
		c.markDirtyLocked(d, true)
	}
	c.version++
	for _, from := range cached {
		s := c.slotLocked(from.Info.ID)
		if s == nil || s.Source != from.Source {
			continue
		}
		s.counter = cmp.Or(s.counter, from.counter)
		if from.origin == noValue || s.origin != noValue {
			continue
		}
		s.version = c.version
		s.value, s.at, s.wall, s.origin = from.value, from.at, from.wall, from.origin
		if s.quality == tag.Waiting || s.quality == tag.CommFailure {
			s.quality = tag.LastKnown
		}
	}
	c.wakeWatchersLocked()
}

func (c *Cache) write(d *deviceFile) error {
	c.mu.Lock()
	urgents, silent := 0, silences{}
	if d.urgent {
		urgents = d.urgents + 1
	}
	for name, silence := range d.silences {
		if silence > 0 {
			silent[name] = silence.Milliseconds()
		}
	}
	d.dirty, d.urgent = false, false
	c.mu.Unlock()
	err := board.MakeDir(filepath.Dir(d.path))
	if err == nil {
		err = files.WriteFunc(d.path, 0o640, func(w io.Writer) error { return encodeFile(w, c.clock.Boot(), silent, c.fileEntries(d)) })
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		d.dirty, d.urgent = true, true
		return err
	}
	d.written, d.urgents = time.Now(), urgents
	c.written++
	return nil
}

// fileEntries gives a device's entries, with the lock free while each is written.
func (c *Cache) fileEntries(d *deviceFile) iter.Seq[fileEntry] {
	return func(yield func(fileEntry) bool) {
		for _, s := range c.scan(d.infos) {
			entry := newFileEntry(&s.slot, c.clock)
			if s.counter != nil {
				counter, _ := c.Counter(s.Info.ID) // the slot's own changes under the lock
				entry.Counter = &counter
			}
			if !yield(entry) {
				return
			}
		}
	}
}

func (c *Cache) warn(d *deviceFile, message string) {
	c.events.Add(events.Event{Topic: events.General, Level: events.Warning, Code: codeDamaged, Subject: d.Name, Message: message})
}
