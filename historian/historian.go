package historian

import (
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"pollard/historian/internal/store"
	"pollard/internal/clock"
	"pollard/internal/events"
	"pollard/internal/tag"
	"pollard/internal/wait"
)

// openPatience is how long Open waits for the card before it starts without.
const openPatience = 3 * time.Second

// Options configures a Historian.
type Options struct {
	Dir    string // the data directory; with "" history is kept in memory only
	Limits Limits
	Clock  *clock.Clock
	Events *events.Log
}

// Subscriber is an uplink, as far as the historian knows it.
type Subscriber struct {
	Name string
	Tags tag.Globs
}

// Historian filters readings, and keeps the resulting samples in a log of blocks.
// The log is on the card but for its newest blocks, the tail, which are in memory
// until they are committed. A Historian is safe for concurrent use.
//
// Memory holds the truth about epochs, cursors and quarantine; each commit brings
// the card up to it. The card is touched only by visits (commit.go), which run one
// at a time, and by readers. Neither holds mu meanwhile.
type Historian struct {
	dir    string
	clock  *clock.Clock
	events *events.Log
	run    uint64 // names this run

	hurry   wait.Signal  // asks Run for a visit before the next commit is due
	opening <-chan bool  // the visit that Open began
	beat    atomic.Int64 // the instant by which Run's loop will have turned again
	card    card         // belongs to the visit under way

	mu       sync.Mutex
	changed  chan struct{} // closed, and replaced, when feeds should look again
	limits   Limits
	applied  bool
	finished bool // no more readings are taken
	closed   bool
	recorder

	setting    clock.Setting
	epochs     epochs     // never empty
	catalogues catalogues // those that the current epoch and the tail need
	tail       []store.Block
	tailSize   int64
	next       int64         // the next sequence number
	lastCommit []store.Block // of the newest commit that had any, so that an uplink which keeps up reads no card
	generation int           // rises when the log is renumbered
	decoder    decoder

	feeds    map[string]*Feed
	refusals []*refusal // oldest first
	lastStop LastStop

	db      *store.DB // nil while there is none
	trouble error     // why commits fail, if they do
	damage  *store.DB // one that a reader found corrupt
	ledger  ledger    // but for what snapshotLocked fills in
	unsaved
	figures figures
}

// Open starts a historian. It returns quickly, and succeeds whatever state the card
// is in. It fails only if the history is of a newer format or in use by another
// gateway. The caller must go on to Apply and Run.
func Open(options Options) (*Historian, error) {
	h := &Historian{
		dir: options.Dir, clock: options.Clock, events: options.Events, run: rand.Uint64(),
		hurry: wait.NewSignal(), changed: make(chan struct{}), card: card{dir: options.Dir},
		limits: options.Limits.orDefaults(), feeds: map[string]*Feed{}, next: 1,
	}
	now := h.clock.Now()
	h.beat.Store(int64(now.Add(hangAfter)))
	h.catalogue = newCatalogue(nil)
	h.catalogues = catalogues{h.catalogue.id: h.catalogue}
	h.epochs = epochs{{
		Run: h.run, Boot: h.clock.Boot(), Stream: rand.Uint64(), Catalogue: h.catalogue.id, First: int64(now), Last: int64(now),
	}}
	h.floor, h.checkpointed, h.figures.began, h.figures.window.began = int64(now), never, now, now
	h.saveCatalogueLocked(h.catalogue)
	h.clock.Resume(clock.Past{}, h.correct)
	if h.dir == "" {
		h.trouble = errNoCard
		return h, nil
	}

	failure := make(chan error, 1)
	h.opening = h.begin(func() bool {
		err := h.attach()
		failure <- err
		if err != nil && !refuses(err) {
			h.settle(err)
		}
		return true
	})
	select {
	case err := <-failure:
		if refuses(err) {
			return nil, withAdvice(err, h.dir)
		}
	case <-time.After(openPatience):
		h.stalled()
	}
	return h, nil
}

// refuses reports whether an error is a reason not to start.
func refuses(err error) bool { return errors.Is(err, store.ErrNewer) || errors.Is(err, errInUse) }

// Apply sets what is kept, and for whom. Tags that are as before keep the state of
// their filters; those that are gone end with the quality Removed.
func (h *Historian) Apply(tags []Tag, limits Limits, uplinks []Subscriber) {
	list := newCatalogue(tags)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.finished {
		return
	}
	h.limits = limits.orDefaults()
	h.subscribeLocked(uplinks)
	h.retagLocked(tags, list)
	h.applied, h.dirty = true, true
	h.hurry.Wake()
}

// LastStop tells how the run before this one ended.
type LastStop struct {
	Known    bool // there was such a run, and its record could be read
	Clean    bool
	At       int64 // Unix milliseconds; unless Clean, the last moment it is known to have run
	SameBoot bool
}

// LastStop returns how the run before this one ended.
func (h *Historian) LastStop() LastStop {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.lastStop
}

func (h *Historian) announceLocked() {
	close(h.changed)
	h.changed = make(chan struct{})
}
