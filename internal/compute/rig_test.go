package compute

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pollard/historian"
	"pollard/historian/filter"
	"pollard/internal/clock"
	"pollard/internal/events"
	"pollard/internal/tag"
)

// The IDs of the inputs, which but for one are polled each second. Those of the definitions follow.
const (
	x tag.ID = iota
	on
	energy // a u16 in steps of 0.01
	slow   // polled every 5 s
	alarmLog
)

var midnight = time.Date(2040, time.March, 1, 0, 0, 0, 0, time.UTC)

// site is an engine in a synctest bubble. With dir set it has a historian on real SQLite.
type site struct {
	*Engine
	t     *testing.T
	defs  []Definition
	dir   string
	unset bool // the board boots in 1970

	log     *events.Log
	history *historian.Historian
	stop    func()
	saved   []byte // the memory, without a historian
	commits int

	mu      sync.Mutex
	samples map[tag.ID][]tag.Sample // all that was published
}

func onSite(t *testing.T, test func(*site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(midnight))
		s := &site{t: t, samples: map[tag.ID][]tag.Sample{}, stop: func() {}}
		defer func() { s.stop() }()
		test(s)
	})
}

// define adds a tag of the device d, and returns its ID.
func (s *site) define(name string, def Definition) tag.ID {
	def.Info = &tag.Info{ID: alarmLog + 1 + tag.ID(len(s.defs)), Name: "d." + name}
	s.defs = append(s.defs, def)
	return def.Info.ID
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) start() {
	s.t.Helper()
	var now *clock.Clock
	s.log = events.NewLog(func() int64 { return now.WallNow() }, io.Discard)
	options := clock.Options{Uptime: 10 * time.Second}
	if booted := time.Now(); s.unset {
		options.Synced, options.Earliest = func() bool { return false }, time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)
		options.System = func() time.Time { return time.Unix(0, 0).Add(time.Since(booted)) }
	}
	now = clock.New(options)
	s.Engine = New(Options{Clock: now, Events: s.log, Publish: s.publish, Commit: func() { s.commits++ }, AlarmLog: alarmLog})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	if s.dir == "" {
		s.Recall(s.saved, false)
	} else {
		var err error
		s.history, err = historian.Open(historian.Options{Dir: s.dir, Limits: limits, Clock: now, Events: s.log, Memory: s.Engine})
		s.must(err)
	}
	s.apply()
	if s.dir != "" {
		running.Go(func() { _ = s.history.Run(ctx) })
	}
	running.Go(func() { _ = s.Run(ctx) })
	s.stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		if memory := s.Snapshot(func() {}); memory != nil {
			s.saved = memory
		}
	})
}

var limits = historian.Limits{CommitInterval: 5 * time.Second, MaxSize: 100e6, WhenFull: historian.DropOldest}

func (s *site) apply() {
	s.t.Helper()
	input := func(id tag.ID, name string, kind tag.Kind, wrap float64) Input {
		return Input{Info: &tag.Info{ID: id, Name: "d." + name},
			Traits: Traits{Kind: kind, Interval: time.Second, StaleAfter: 10 * time.Second, Source: name, Wrap: wrap}}
	}
	inputs := []Input{input(x, "x", tag.KindInt, 0), input(on, "on", tag.KindBool, 0), input(energy, "energy", tag.KindDecimal, 65536*0.01)}
	inputs = append(inputs, input(slow, "slow", tag.KindInt, 0))
	inputs[slow].Interval = 5 * time.Second
	plan, problems := Compile(inputs, slices.Clone(s.defs), nil, func(_ string, _ []string, otherwise string) string { return otherwise })
	if len(problems) > 0 {
		s.t.Fatal(problems)
	}
	s.Apply(plan, func() {
		var tags []historian.Tag
		for i, traits := range plan.Results {
			tags = append(tags, historian.Tag{Info: s.defs[i].Info, Rules: &filter.Rules{Interval: traits.Interval, Summary: traits.Every != 0, Style: filter.Off}})
		}
		if s.dir != "" {
			s.history.Apply(tags, limits, nil)
		}
	})
}

func (s *site) publish(readings []tag.Reading) {
	if s.dir != "" {
		s.history.Record(readings)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range readings {
		s.samples[r.ID] = append(s.samples[r.ID], tag.Sample{T: s.Clock.Wall(r.At), Value: r.Value, Quality: r.Quality})
	}
}

// restart stops the gateway for a time.
func (s *site) restart(off time.Duration) {
	s.stop()
	time.Sleep(off)
	s.start()
}

// cut ends the run as a power cut does.
func (s *site) cut() {
	synctest.Wait()
	s.must(os.CopyFS(s.dir+".cut", os.DirFS(s.dir)))
	s.stop()
	s.must(os.RemoveAll(s.dir))
	s.must(os.Rename(s.dir+".cut", s.dir))
}

// read gives one reading, which is a failure if it is null.
func (s *site) read(id tag.ID, value tag.Value) {
	quality := tag.Good
	if value.IsNull() {
		quality = tag.CommFailure
	}
	s.Update([]tag.Reading{{ID: id, At: s.Clock.Now(), Value: value, Quality: quality}})
}

// poll gives an input one reading a second from a list such as "1 1 - 2.5 true", where a
// dash is a failure and 3*x repeats x.
func (s *site) poll(id tag.ID, list string) {
	s.t.Helper()
	for word := range strings.FieldsSeq(list) {
		times, value := 1, tag.Value{}
		if count, repeated, found := strings.Cut(word, "*"); found {
			_, _ = fmt.Sscan(count, &times)
			word = repeated
		}
		if word != "-" {
			s.must(value.UnmarshalJSON([]byte(word)))
		}
		for range times {
			s.read(id, value)
			time.Sleep(time.Second)
			synctest.Wait()
		}
	}
}

// take returns what was published of a tag since it was last called.
func (s *site) take(id tag.ID) []tag.Sample {
	s.mu.Lock()
	defer s.mu.Unlock()
	samples := s.samples[id]
	delete(s.samples, id)
	return samples
}

func describe(sample tag.Sample) string {
	switch sample.Quality {
	case tag.Good:
		return sample.Value.String()
	case tag.Estimated:
		return "~" + sample.Value.String()
	default:
		return sample.Quality.String()
	}
}

// want checks what take returns, but for repeats. An estimate is written ~5.
func (s *site) want(id tag.ID, want string) {
	s.t.Helper()
	var got []string
	for _, sample := range s.take(id) {
		got = append(got, describe(sample))
	}
	if got := strings.Join(slices.Compact(got), " "); got != want {
		s.t.Errorf("%s gave\n%s, want\n%s", s.defs[id-alarmLog-1].Info.Name, got, want)
	}
}

// wantLast checks the last of what take returns.
func (s *site) wantLast(id tag.ID, want string) {
	s.t.Helper()
	samples := s.take(id)
	if got := describe(samples[len(samples)-1]); got != want {
		s.t.Errorf("%s ended at %s, want %s", s.defs[id-alarmLog-1].Formula, got, want)
	}
}

// wantIntervals checks what take returns, each with its seconds since midnight.
func (s *site) wantIntervals(id tag.ID, want string) {
	s.t.Helper()
	var got []string
	for _, sample := range s.take(id) {
		got = append(got, fmt.Sprint(float64(sample.T-midnight.UnixMilli())/1000, ":", describe(sample)))
	}
	if got := strings.Join(got, " "); got != want {
		s.t.Errorf("%s gave\n%s, want\n%s", s.defs[id-alarmLog-1].Info.Name, got, want)
	}
}

// stored returns a tag's history. The gateway must be stopped.
func (s *site) stored(name string) (samples []tag.Sample) {
	s.t.Helper()
	archive, err := historian.OpenArchive(s.dir)
	s.must(err)
	defer func() { s.must(archive.Close()) }()
	s.must(archive.Scan(context.Background(), historian.Query{Names: []string{"d." + name}, To: 1 << 50}, func(series historian.Series) error {
		samples = append(samples, series.Samples...)
		return nil
	}))
	return samples
}

func (s *site) hasEvent(code events.Code, user string) bool {
	all, _, _ := s.log.Since(0)
	return slices.ContainsFunc(all, func(e events.Event) bool { return e.Code == code && e.User == user })
}
