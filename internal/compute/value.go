package compute

import (
	"fmt"

	"pollard/internal/compute/formula"
	"pollard/internal/events"
	"pollard/internal/tag"
)

// valueWorker is a plain formula.
type valueWorker struct {
	*step
	counter *follower // nil unless the tag is a counter
	guard   spikeGuard
}

func (w *valueWorker) run(e *Engine, at tag.Instant) {
	result := e.eval(w.step, at)
	w.checkRange(&result) // first, so that a spike is no baseline
	if len(e.turns) > 0 {
		delete(e.turns, w.out) // a poll that proves a suspect has two results, each with its own turn
	}
	if turn, turned := e.turnOf(w.step); turned && w.counter == nil {
		e.turns[w.out] = turn
	}
	if w.counter == nil || !result.Quality.Usable() {
		w.guard.suspect.Quality = result.Quality
		e.emit(w.step, result)
		return
	}
	if !e.mayStart(at) {
		return
	}
	if result, taken := w.guard.screen(e, w.step, w.counter, &e.slots[w.out].Traits, result); taken {
		w.count(e, result)
	}
}

// count holds a counter's result against its baseline, and publishes it.
func (w *valueWorker) count(e *Engine, result formula.Signal) {
	before := w.counter.Last
	move := e.follow(w.counter, w.step, &e.slots[w.out].Traits, w.guard.parts, result)
	switch {
	case move.gain.IsNull():
		result.Quality, result.Cause = tag.SensorFailure, w.out
	case move.turned:
		e.turns[w.out] = move.turn
	}
	if !move.turn.First.IsNull() {
		e.Events.Add(events.Event{Topic: events.General, Level: events.Warning, Code: "counter-reset", Subject: w.def.Info.Name,
			Message: fmt.Sprintf("counter %s fell from %s to %s and is rising from there", w.def.Info.Name, before, move.turn.First)})
	}
	e.emit(w.step, result)
}

// checkRange marks a result that lies outside the tag's range.
func (s *step) checkRange(result *formula.Signal) {
	limits := s.limits
	if limits != nil && result.Quality.Usable() && (result.Value.Float() < limits.Low || result.Value.Float() > limits.High) {
		result.Quality, result.Cause = tag.OutOfRange, s.out
	}
}
