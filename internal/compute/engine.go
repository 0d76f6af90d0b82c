package compute

import (
	"context"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"pollard/internal/clock"
	"pollard/internal/compute/formula"
	"pollard/internal/events"
	"pollard/internal/tag"
	"pollard/internal/wait"
)

const (
	tickInterval = time.Second // of Run
	// flushAt is how many results may gather while a gap's intervals are filled in.
	flushAt = 4096
)

// Options are an engine's surroundings. All fields are required. The functions are
// called under the engine's lock, and must not wait.
type Options struct {
	Clock  *clock.Clock
	Events *events.Log
	// Publish takes a poll's readings with their results. The slice is valid during the call.
	Publish func([]tag.Reading)
	// Commit asks that what was published, and the memory, be stored now.
	Commit func()
	// AlarmLog is the ID of tag.AlarmLog.
	AlarmLog tag.ID
}

// Engine runs a plan. It is safe for concurrent use.
type Engine struct {
	Options
	bound atomic.Pointer[binding] // nil without a plan; replaced under mu

	mu      sync.Mutex
	*Plan   // that of bound
	signals []formula.Signal
	workers []worker      // by step
	due     []uint64      // a bit for each step that is to run
	dueAt   []tag.Instant // of each such step: the time of its newest input
	again   []int32       // the steps that have more to do after this round
	ticking []int32       // the steps that time alone may give work
	ids     []tag.ID      // by slot
	turns   map[int32]tag.Turn
	leads   map[[3]string]*lead // by formula, summary and its source
	out     []tag.Reading
	paused  bool // no step runs
	urgent  bool // the results are to be committed at once
	applied bool // there is a plan, if only an empty one
	recollection

	checkedAt   tag.Instant // a recent instant, and what the clock made of it
	checkedWall int64
}

// binding finds a tag's slot.
type binding struct {
	*Plan
	byID []int32 // one more than the slot, or 0
}

func (b *binding) slotOf(id tag.ID) (slot int32, found bool) {
	if b == nil || uint64(id) >= uint64(len(b.byID)) {
		return 0, false
	}
	return b.byID[id] - 1, b.byID[id] != 0
}

// worker is a step with its state.
type worker interface {
	// run works the step out for inputs that were read at an instant.
	run(e *Engine, at tag.Instant)
}

// New returns an engine with no plan.
func New(o Options) *Engine {
	e := &Engine{Options: o}
	e.giveUpAt = o.Clock.Now().Add(recallTimeout)
	return e
}

// Apply changes over to a plan, whose tags must have their IDs. Tags that stay keep
// their values and their memory. It calls handOver after the last result of the plan
// before, and before the first of this one.
func (e *Engine) Apply(plan *Plan, handOver func()) {
	e.mu.Lock()
	e.paused = true
	e.mu.Unlock()
	handOver()

	e.mu.Lock()
	defer e.mu.Unlock()
	e.paused, e.applied = false, true
	kept := map[[3]string]formula.Signal{}
	for i := range e.signals {
		kept[e.slots[i].identity()] = e.signals[i]
	}
	if !plan.Runs() {
		e.Plan, e.signals, e.workers, e.due, e.ticking, e.turns = nil, nil, nil, nil, nil, nil
		e.hire()
		e.bound.Store(nil)
		return
	}
	b := &binding{Plan: plan}
	e.Plan, e.signals, e.turns = plan, make([]formula.Signal, len(plan.slots)), map[int32]tag.Turn{}
	e.due, e.dueAt = make([]uint64, len(plan.steps)/64+1), make([]tag.Instant, len(plan.steps))
	e.ids = make([]tag.ID, len(plan.slots))
	for i := range plan.slots {
		s := &plan.slots[i]
		signal, stays := kept[s.identity()]
		if s.disabled {
			signal = formula.Signal{Quality: tag.Removed, Expires: formula.Never}
		} else if !stays || signal.Quality == tag.Removed {
			signal = formula.Signal{Quality: tag.Waiting, Expires: formula.Never}
		}
		e.signals[i], e.ids[i] = signal, s.info.ID
		e.signals[i].Cause = int32(i)
		if s.source == "" && !s.disabled {
			b.byID = append(b.byID, make([]int32, max(0, int(s.info.ID)+1-len(b.byID)))...)
			b.byID[s.info.ID] = int32(i) + 1
		}
	}
	e.ticking = nil
	for i := range plan.steps {
		if s := &plan.steps[i]; e.isConstant(s) || s.asksGood || s.def.Summary != "" || s.def.Alarm != nil {
			e.ticking = append(e.ticking, int32(i))
		}
	}
	e.hire()
	e.bound.Store(b)
}

func (s *slot) identity() [3]string { return [3]string{s.info.Name, s.source, s.Source} }

// Turned tells of the next reading of a counter, which Update must be given next.
func (e *Engine) Turned(id tag.ID, turn tag.Turn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if slot, found := e.bound.Load().slotOf(id); found {
		e.turns[slot] = turn
	}
}

// Update takes a poll's readings, and publishes them with all that follows from them.
func (e *Engine) Update(readings []tag.Reading) {
	if e.bound.Load() == nil {
		e.Publish(readings)
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	b, used := e.bound.Load(), false
	for i := range readings {
		r := &readings[i]
		slot, found := b.slotOf(r.ID)
		if !found {
			continue
		}
		signal := formula.Signal{Value: r.Value, At: r.At, Expires: formula.Never, Cause: slot, Quality: r.Quality}
		if r.Quality.HasValue() {
			signal.Expires = r.At.Add(e.slots[slot].StaleAfter)
		}
		if r.Value.Kind() == tag.KindFloat32 {
			signal.Value = formula.Shortest(r.Value.Float(), 32)
		}
		e.set(slot, signal)
		used = true
	}
	if !used {
		e.Publish(readings)
		return
	}
	e.followClock()
	e.out = append(e.out, readings...)
	e.work()
	for i := 0; i < len(readings) && len(e.turns) > 0; i++ {
		if slot, found := b.slotOf(readings[i].ID); found {
			delete(e.turns, slot)
		}
	}
	if len(e.turns) > 0 {
		maps.DeleteFunc(e.turns, func(slot int32, _ tag.Turn) bool { return e.slots[slot].def != nil })
	}
}

// turnOf returns what is odd about the counters that a step reads. What a roll-over or a
// reset does to a formula is not known, so for one it counts as a jump.
func (e *Engine) turnOf(s *step) (turn tag.Turn, turned bool) {
	if len(e.turns) == 0 {
		return turn, false
	}
	for _, input := range s.inputs {
		if t, found := e.turns[input]; found && s.copies {
			return t, true
		} else if found {
			turn.Swapped, turned = turn.Swapped || t.Swapped, true
		}
	}
	return turn, turned
}

// eval works out a step's formula.
func (e *Engine) eval(s *step, at tag.Instant) formula.Signal {
	return e.program.Eval(s.code, e.signals, at, s.out)
}

// set stores a signal, and makes the steps that read it due.
func (e *Engine) set(slot int32, signal formula.Signal) {
	e.signals[slot] = signal
	for _, user := range e.slots[slot].users {
		e.makeDue(user, signal.At)
	}
}

func (e *Engine) makeDue(step int32, at tag.Instant) {
	word, bit := &e.due[step>>6], uint64(1)<<(step&63)
	if *word&bit == 0 || at > e.dueAt[step] {
		e.dueAt[step] = at
	}
	*word |= bit
}

// timeOf returns the time of a due step's result. A slow poll brings readings from before
// those of another bus, and a result is never older than an input or the result before it.
// Only one for an interval keeps its own time.
func (e *Engine) timeOf(s *step) tag.Instant {
	at := e.dueAt[s.index]
	if s.summed {
		return at
	}
	for _, input := range s.inputs {
		at = later(at, &e.signals[input])
	}
	return later(at, &e.signals[s.out])
}

// later returns at, or the time of a signal that was set after it.
func later(at tag.Instant, signal *formula.Signal) tag.Instant {
	if signal.At == 0 { // it was never set, and at may be from before the boot
		return at
	}
	return max(at, signal.At)
}

// emit publishes a tag's result. One that waits for its first inputs is no news.
func (e *Engine) emit(s *step, result formula.Signal) {
	if !result.Quality.HasValue() {
		result.Value, result.Expires = tag.Value{}, formula.Never
	} else if s.staleAfter != 0 {
		result.Expires = min(result.Expires, result.At.Add(s.staleAfter))
	}
	if result.Quality != tag.Waiting || e.signals[s.out].Quality.HasValue() || s.summed {
		e.out = append(e.out, tag.Reading{At: result.At, Expires: result.Expires, Value: result.Value, ID: e.ids[s.out], Quality: result.Quality})
	}
	e.set(s.out, result)
}

// work runs the steps that are due, and publishes. A summary gives one interval in
// each round, so that formulas over several summaries get them side by side.
func (e *Engine) work() {
	for more := true; more; {
		for i := range e.due {
			for e.due[i] != 0 && !e.paused {
				step := i<<6 + bits.TrailingZeros64(e.due[i])
				e.due[i] &= e.due[i] - 1
				e.workers[step].run(e, e.timeOf(&e.steps[step]))
			}
		}
		for _, step := range e.again {
			e.makeDue(step, e.dueAt[step])
		}
		more, e.again = len(e.again) > 0, e.again[:0]
		if len(e.out) >= flushAt || !more && len(e.out) > 0 {
			e.Publish(e.out)
			e.out = e.out[:0]
		}
	}
	if e.urgent {
		e.urgent = false
		e.Commit()
	}
}

// Run does what no poll brings about, until ctx ends: it works out constants and what good
// makes of a stale tag, ends the intervals of dead inputs, and ends the silence of alarms.
func (e *Engine) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		e.tick()
		_ = wait.Sleep(ctx, tickInterval) // the loop looks at ctx
	}
	return nil
}

func (e *Engine) tick() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.followClock()
	now := e.Clock.Now()
	for _, i := range e.ticking {
		if s := &e.steps[i]; e.isConstant(s) || s.asksGood && e.hasGoneStale(s, e.dueAt[i], now) {
			e.makeDue(i, now)
		}
		switch w := e.workers[i].(type) {
		case *summaryWorker:
			w.tick(e, now)
		case *alarmWorker:
			if w.delayEndsUnread(e, now) {
				e.makeDue(i, now)
			}
			w.announce(e, now)
		}
	}
	e.work()
}

// isConstant reports whether no poll will ever make a step due.
func (e *Engine) isConstant(s *step) bool {
	for _, input := range s.inputs {
		if !e.slots[input].disabled {
			return false
		}
	}
	return true
}

// hasGoneStale reports whether one of a step's inputs has done so between two instants.
func (e *Engine) hasGoneStale(s *step, from, to tag.Instant) bool {
	return slices.ContainsFunc(s.inputs, func(input int32) bool {
		expires := e.signals[input].Expires
		return from < expires && expires <= to
	})
}

// followClock moves the times of this run when the clock has stepped.
func (e *Engine) followClock() {
	const leastStep = 10 // milliseconds
	step := e.Clock.Wall(e.checkedAt) - e.checkedWall
	if e.checkedWall != 0 && max(step, -step) >= leastStep {
		for _, m := range e.memory {
			m.Summary.shift(step)
			m.Alarm.shift(step)
		}
		e.changed = true
	}
	e.checkedAt = e.Clock.Now()
	e.checkedWall = e.Clock.Wall(e.checkedAt)
}
