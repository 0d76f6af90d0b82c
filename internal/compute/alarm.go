package compute

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"pollard/internal/compute/formula"
	"pollard/internal/events"
	"pollard/internal/tag"
)

// An alarm may announce burstChanges in a row, and then one for each changePeriod.
const (
	burstChanges = 50
	changePeriod = time.Minute
)

var alertChatter = events.Fault{Topic: events.Performance, Code: "alarm-chattering",
	Next: "give it a delay or a clear with hysteresis, or shelve it with `pollard alarms shelve`"}

// alarmState is the memory of an alarm. Its times are Unix milliseconds.
type alarmState struct {
	Active bool `json:"active"`
	// Raised is the announcement that no other has followed yet, or zero.
	Raised       tag.AlarmChange `json:"raised,omitzero"`
	Unseen       bool            `json:"unseen"` // nobody has acknowledged that it was raised
	Since        int64           `json:"since"`
	SeenBy       string          `json:"seen_by,omitempty"`
	ShelvedUntil int64           `json:"shelved_until,omitempty"`
	ShelvedBy    string          `json:"shelved_by,omitempty"`

	// The rest is of this run.
	started              bool
	sinceSet, shelfSet   bool // so those times move with the clock
	holding              bool // the condition holds, and the delay runs
	holdingSince         tag.Instant
	restedAt             tag.Instant // when it may announce a whole burst again
	chattering           bool
	changes, unannounced int64
}

// shift follows a step of the clock.
func (a *alarmState) shift(step int64) {
	if a.sinceSet {
		a.Since += step
	}
	if a.shelfSet && a.ShelvedUntil != 0 {
		a.ShelvedUntil += step
	}
}

type alarmWorker struct {
	*step
	*alarmState
}

func (w *alarmWorker) run(e *Engine, at tag.Instant) {
	if !e.mayStart(at) {
		return
	}
	before := &e.signals[w.out]
	result := e.eval(w.step, at)
	holds := result.Value.Bits() == 1
	if w.Active && w.def.Alarm.Clear != "" {
		cleared := e.program.Eval(w.clear, e.signals, at, w.out)
		if tag.Worse(result.Quality, cleared.Quality) != result.Quality {
			result.Quality, result.Cause = cleared.Quality, cleared.Cause
		}
		result.Expires, holds = min(result.Expires, cleared.Expires), holds || cleared.Value.Bits() == 0
	}
	usable := result.Quality.Usable()
	if !w.holding || at > before.Expires {
		w.holdingSince = at
	}
	w.holding, w.started = usable && holds, w.started || usable
	if usable && holds != w.Active && (!holds || at >= w.holdingSince.Add(w.def.Alarm.Delay)) {
		w.Active, w.Since, w.sinceSet, e.changed = holds, e.Clock.Wall(at), true, true
		w.changes++
		if holds && w.ShelvedUntil == 0 {
			w.Unseen, w.SeenBy = true, ""
		}
		announced := w.announce(e, at)
		if !announced {
			w.unannounced++
		}
	}
	result.Value = tag.Bool(w.Active)
	e.emit(w.step, result)
}

// delayEndsUnread reports whether the delay is over for a condition that rests on no
// reading, as not good(x) does. It may be long before a poll brings one.
func (w *alarmWorker) delayEndsUnread(e *Engine, now tag.Instant) bool {
	return w.holding && !w.Active && e.signals[w.out].Expires == formula.Never && now >= w.holdingSince.Add(w.def.Alarm.Delay)
}

// announce tells of the alarm's state if that is news, unless it is shelved or chatters.
// It reports whether it did. It also ends either silence when that is due.
func (w *alarmWorker) announce(e *Engine, now tag.Instant) bool {
	name := w.def.Info.Name
	if w.ShelvedUntil != 0 && e.Clock.Wall(now) >= w.ShelvedUntil {
		w.unshelve(e, "")
	}
	if w.chattering && now >= w.restedAt.Add(-(burstChanges-5)*changePeriod) {
		w.chattering = false
		e.Events.Clear(alertChatter, name, "alarm "+name+" has stopped chattering")
	}
	if w.chattering && w.ShelvedUntil != 0 {
		w.chattering = false
		e.Events.Clear(alertChatter, name, "")
	}
	if w.Active == w.Raised.Active || w.ShelvedUntil != 0 {
		return false
	}
	if now < w.restedAt.Add(-(burstChanges-1)*changePeriod) {
		w.chattering = true
		e.Events.Raise(alertChatter, name, fmt.Sprintf("alarm %s chatters, so only one change a minute is announced", name))
		return false
	}
	w.restedAt = max(w.restedAt, now).Add(changePeriod)
	rule := w.def.Alarm
	w.tell(e, tag.AlarmChange{Alarm: name, Active: w.Active, Level: string(rule.Level), Message: rule.Message}, now)
	return true
}

// tell makes a change an event and a sample, to be committed at once.
func (a *alarmState) tell(e *Engine, change tag.AlarmChange, now tag.Instant) {
	event := events.Event{Topic: events.General, Level: events.Level(change.Level), Code: "alarm-raised", Subject: change.Alarm,
		Message: "alarm " + change.Alarm + " is raised: " + change.Message}
	if a.Raised = change; !change.Active {
		a.Raised = tag.AlarmChange{}
		event.Level, event.Code, event.Message = events.Info, "alarm-cleared", "alarm "+change.Alarm+" has cleared: "+change.Message
	}
	e.Events.Add(event)
	e.out = append(e.out, tag.Reading{At: now, Value: change.Value(), ID: e.AlarmLog, Quality: tag.Good})
	e.changed, e.urgent = true, true
}

// clearRemovedAlarms announces the end of those that were raised and are not in the plan.
// One that comes back starts afresh.
func (e *Engine) clearRemovedAlarms() {
	judged := map[string]bool{}
	for _, name := range e.Plan.Alarms() {
		judged[name] = true
	}
	for _, name := range slices.Sorted(maps.Keys(e.memory)) {
		if a := &e.memory[name].Alarm; a.Raised.Active && !judged[name] {
			change := a.Raised
			change.Active, change.Message = false, change.Message+" (no longer watched: it was removed or disabled)"
			*a = alarmState{}
			a.tell(e, change, e.Clock.Now())
		}
	}
	e.work()
}

// unshelve ends a shelving. An alarm that is active comes back unacknowledged.
func (w *alarmWorker) unshelve(e *Engine, user string) {
	w.ShelvedUntil, w.ShelvedBy, e.changed = 0, "", true
	if w.Active {
		w.Unseen, w.SeenBy = true, ""
	}
	w.record(e, "alarm-unshelved", user, "is no longer shelved")
}

func (w *alarmWorker) record(e *Engine, code events.Code, user, what string) {
	name := w.def.Info.Name
	e.Events.Add(events.Event{Topic: events.General, Code: code, Subject: name, User: user, Message: "alarm " + name + " " + what})
}
