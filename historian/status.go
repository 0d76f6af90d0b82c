package historian

import (
	"errors"
	"math"
	"time"

	"pollard/historian/internal/card"
	"pollard/historian/internal/record"
	"pollard/internal/tag"
	"pollard/internal/text"
)

// State says where new history goes.
type State string

// The states.
const (
	OnCard   State = "card"
	InMemory State = "memory" // the card fails, or there is none
)

// Spread is a figure over the whole run, and in its least and its greatest minute.
type Spread struct {
	Mean  float64 `json:"mean"`
	Least float64 `json:"least"`
	Most  float64 `json:"most"`
}

// Status is the state of a historian. Counts and rates are of this run.
type Status struct {
	State   State  `json:"state"`
	Dir     string `json:"dir"`
	Opening bool   `json:"-"`       // Dir has yet to take or fail its first write
	Samples int64  `json:"samples"` // in the history
	Oldest  int64  `json:"oldest"`  // the time of the first, in Unix milliseconds; 0 if none
	Bytes   int64  `json:"bytes"`   // of the database and its write-ahead log
	MaxSize int64  `json:"max_size"`
	Free    int64  `json:"free_bytes"` // on the card
	Stalled bool   `json:"-"`          // the card does not answer, so the history cannot leave it either

	Offered    int64  `json:"offered"` // readings
	Kept       int64  `json:"kept"`    // samples
	OutOfOrder int64  `json:"out_of_order"`
	Ratio      Spread `json:"compression_ratio"`  // readings for each sample
	Rate       Spread `json:"samples_per_minute"` // kept
	LastMinute int64  `json:"samples_last_minute"`

	Commits      int64   `json:"commits"`
	FailedWrites int64   `json:"failed_writes"`
	CommitMS     Spread  `json:"commit_ms"`    // of single commits
	Queued       int64   `json:"queued"`       // samples that are sealed and wait for the card
	QueueAgeMS   int64   `json:"queue_age_ms"` // of the oldest of them
	Queries      int64   `json:"queries"`
	QueryRate    float64 `json:"queries_per_minute"`

	BytesPerDay int64 `json:"bytes_per_day"` // by which the history grows
	// DaysUntilFull is when the oldest history starts to give way, and BufferDays how
	// long an outage can be ridden out. Both are nil until there is a rate.
	DaysUntilFull *float64 `json:"days_until_full"`
	BufferDays    *float64 `json:"buffer_days"`
	// What reaches the card, the file system's share included, by estimate.
	Written       int64 `json:"written_bytes"`
	WrittenPerDay int64 `json:"written_bytes_per_day"`
}

// rates measures the readings and samples of each minute.
type rates struct {
	ratio, rate Spread // their extremes
	lastMinute  int64
	minutes     int64

	since  tag.Instant // when the minute that is being measured began
	before record.Counts
}

func (s *Spread) include(value float64, first bool) {
	if value = round(value); first {
		s.Least, s.Most = value, value
	}
	s.Least, s.Most = min(s.Least, value), max(s.Most, value)
}

// around returns the spread with its mean, which is all there is at first.
func (s Spread) around(mean float64, alone bool) Spread {
	s.include(mean, alone)
	s.Mean = round(mean)
	return s
}

func round(f float64) float64 { return math.Round(f*100) / 100 }

func ratio(a, b int64) float64 { return float64(a) / float64(max(b, 1)) }

func perDay(bytes int64, in time.Duration) int64 {
	return int64(float64(bytes) * float64(text.Day) / float64(in))
}

// advance ends the minute that is being measured, if it is over.
func (r *rates) advance(now tag.Instant, counts record.Counts) {
	if elapsed := now.Sub(r.since); elapsed >= time.Minute {
		kept := counts.Kept - r.before.Kept
		rate := float64(kept) / elapsed.Minutes()
		r.rate.include(rate, r.minutes == 0)
		r.ratio.include(ratio(counts.Offered-r.before.Offered, kept), r.minutes == 0)
		r.lastMinute, r.minutes, r.since, r.before = int64(math.Round(rate)), r.minutes+1, now, counts
	}
}

// Status returns the historian's present state.
func (h *Historian) Status() Status {
	h.mu.Lock()
	r := h.rates
	h.mu.Unlock()
	now, counts, c := h.clock.Now(), h.recorder.Counts(), h.card.Status()
	log := h.queue.Status(c.Oldest, now)
	s := Status{
		State: OnCard, Dir: c.Dir, Opening: c.Opening, Samples: c.Samples + log.Queued, Oldest: log.Oldest, Bytes: c.File + c.LogSize,
		MaxSize: h.queue.Limits().MaxSize, Free: c.Free, Stalled: errors.Is(c.Err, card.ErrStalled),
		Offered: counts.Offered, Kept: counts.Kept, OutOfOrder: counts.OutOfOrder, LastMinute: r.lastMinute,
		Commits: c.Commits, FailedWrites: c.Failures, Queued: log.Queued, QueueAgeMS: log.QueueAgeMS,
		Queries: h.queries.Load(), Written: c.Written,
	}
	if c.InMemory {
		s.State = InMemory
	}

	elapsed := max(now.Sub(h.began), time.Second)
	s.Ratio = r.ratio.around(ratio(s.Offered, s.Kept), r.minutes == 0)
	s.Rate = r.rate.around(float64(s.Kept)/elapsed.Minutes(), r.minutes == 0)
	s.CommitMS = Spread{
		Mean:  round(ratio(c.CommitTime.Microseconds(), c.Commits) / 1e3),
		Least: round(c.Quickest.Seconds() * 1e3), Most: round(c.Slowest.Seconds() * 1e3),
	}
	s.QueryRate = round(float64(s.Queries) / elapsed.Minutes())
	if r.minutes == 0 {
		s.LastMinute = int64(s.Rate.Mean)
	}
	s.BytesPerDay = perDay(counts.Sealed, elapsed)
	s.WrittenPerDay = perDay(s.Written, elapsed+h.queue.Limits().CommitInterval) // a run begins with a commit
	if s.BytesPerDay > 0 && c.Room > 0 {
		s.DaysUntilFull = new(round(ratio(max(0, c.Room-c.Used), s.BytesPerDay)))
		s.BufferDays = new(round(ratio(c.Room, s.BytesPerDay)))
	}
	return s
}
