package compute

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"pollard/internal/events"
	"pollard/internal/tag"
	"pollard/internal/text"
)

const (
	memoryVersion = 1
	// recallTimeout is how long alarms and summaries wait for a card that does not answer.
	recallTimeout = 10 * time.Second
	// keepUnused is how long a tag's memory outlasts its definition.
	keepUnused = 90 * text.Day
)

var alertMemory = events.Fault{Topic: events.Service, Code: "memory-unreadable",
	Next: "install the release that wrote it again, or restore a backup"}

// stored is the memory of all tags, as it is committed.
type stored struct {
	Version int                `json:"version"`
	Tags    map[string]*memory `json:"tags"`
}

// memory is all that is remembered of one tag.
type memory struct {
	Cells   []cell     `json:"cells,omitempty"`
	Counter follower   `json:"counter,omitzero"`
	Summary interval   `json:"summary,omitzero"`
	Alarm   alarmState `json:"alarm,omitzero"`
	Unused  int64      `json:"unused,omitempty"` // since when no definition has it, in Unix milliseconds

	used bool
}

// recollection is the engine's memory, and how that stands to the card.
type recollection struct {
	memory   map[string]*memory
	recalled bool        // what was stored is known, so totals may go on and be stored again
	lost     bool        // it went with a damaged history, and that is still to be told
	giveUpAt tag.Instant // when all else starts without it
	changed  bool        // since the last snapshot
}

// mayStart reports whether what can do without its past may run.
func (r *recollection) mayStart(now tag.Instant) bool { return r.recalled || now >= r.giveUpAt }

// Recall takes what an earlier run stored, which is nil if there was nothing, or if it
// was lost. Only the first call counts: from then on the engine knows best.
func (e *Engine) Recall(data []byte, lost bool) {
	past := stored{Version: memoryVersion}
	var err error
	if data != nil {
		err = json.Unmarshal(data, &past)
	}
	if past.Version > memoryVersion {
		err = fmt.Errorf("a later release wrote them (format %d; this one reads up to %d)", past.Version, memoryVersion)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.recalled {
		return
	}
	if err != nil {
		e.Events.Raise(alertMemory, "", "the stored totals and alarms are left untouched, and totals have no value: "+err.Error())
		return
	}
	for name, m := range past.Tags {
		switch running := e.memory[name]; {
		case m == nil:
		case running != nil && (running.Alarm.started || running.Summary.started || running.Counter.started):
			if running.Cells = m.Cells; running.Alarm.changes == 0 {
				running.Alarm.Raised = m.Alarm.Raised // so that its end is announced
			}
		default:
			*e.memoryOf(name) = *m
		}
	}
	e.recalled, e.lost, e.changed = true, lost, e.changed || lost
	e.hire()
}

func (e *Engine) memoryOf(name string) *memory {
	if e.memory == nil {
		e.memory = map[string]*memory{}
	}
	if e.memory[name] == nil {
		e.memory[name] = &memory{}
	}
	return e.memory[name]
}

// hire gives each step of the plan its worker, with the memory of its tag.
func (e *Engine) hire() {
	for name, m := range e.memory {
		if m.used = false; m.Alarm.chattering {
			m.Alarm.chattering = false
			e.Events.Clear(alertChatter, name, "")
		}
	}
	leads := e.leads
	e.leads = map[[3]string]*lead{}
	if e.applied {
		defer e.clearRemovedAlarms()
	}
	if e.Plan == nil {
		return
	}
	use := func(s *step) *memory {
		m := e.memoryOf(s.def.Info.Name)
		m.used, m.Unused = true, 0
		return m
	}
	e.workers = make([]worker, len(e.steps))
	calls := map[*Definition][]int{}
	for i := range e.steps {
		s := &e.steps[i]
		if s.isCall() {
			calls[s.def] = append(calls[s.def], i)
			continue
		}
		if steps := calls[s.def]; steps != nil {
			e.hireCells(use(s), steps)
		}
		switch {
		case s.def.Alarm != nil:
			e.workers[i] = &alarmWorker{s, &use(s).Alarm}
		case s.def.Summary != "":
			open := &use(s).Summary
			if open.Summary != s.def.Summary {
				*open = interval{Summary: s.def.Summary}
			}
			e.workers[i] = &summaryWorker{step: s, interval: open}
		default:
			w := &valueWorker{step: s}
			if s.def.Counter {
				w.counter = &use(s).Counter
			}
			if e.workers[i] = w; s.summed && len(s.inputs) > 1 && !e.isConstant(s) {
				e.workers[i] = e.hireJoin(*w, int32(i), leads)
			}
		}
	}
	if e.lost && len(e.memory) > 0 {
		e.Events.Add(events.Event{Topic: events.General, Level: events.Error, Code: "memory-lost",
			Message: "the totals and alarm states were lost with the history, and start afresh: set totals with `pollard reset`"})
	}
	e.lost = false
}

// hireCells gives a tag's calls their cells. A call that was edited keeps its cell if it
// is the only one of its function that was.
func (e *Engine) hireCells(m *memory, steps []int) {
	old, cells, edited := m.Cells, make([]cell, len(steps)), map[string][]int{}
	for n, i := range steps {
		call := e.steps[i].call
		cells[n] = cell{Function: call.Op.String(), Call: call.Source}
		if same := slices.IndexFunc(old, func(c cell) bool { return c.Call == call.Source }); same >= 0 {
			cells[n] = old[same]
			old = slices.Delete(old, same, same+1)
		} else {
			edited[cells[n].Function] = append(edited[cells[n].Function], n)
		}
		e.workers[i] = &cellWorker{step: &e.steps[i], cell: &cells[n]}
	}
	for function, heirs := range edited {
		left := slices.DeleteFunc(slices.Clone(old), func(c cell) bool { return c.Function != function })
		if len(heirs) == 1 && len(left) == 1 {
			left[0].Call = cells[heirs[0]].Call
			cells[heirs[0]] = left[0]
		}
	}
	m.Cells = cells
}

// Snapshot calls between at a moment when nothing is being published, and returns the
// memory of that moment. It returns nil if that has not changed.
func (e *Engine) Snapshot(between func()) []byte {
	tags := e.copyMemory(between)
	if tags == nil {
		return nil
	}
	data, _ := json.Marshal(stored{Version: memoryVersion, Tags: tags}) // its floats are kept finite
	return data
}

func (e *Engine) copyMemory(between func()) map[string]*memory {
	e.mu.Lock()
	defer e.mu.Unlock()
	between()
	if !e.changed || !e.recalled {
		return nil
	}
	e.followClock()
	e.changed = false
	tags, now := make(map[string]*memory, len(e.memory)), e.Clock.WallNow()
	for name, m := range e.memory {
		if !m.used && m.Unused == 0 && e.Clock.Certain() {
			m.Unused = now
		}
		if m.Unused != 0 && now-m.Unused > keepUnused.Milliseconds() {
			delete(e.memory, name)
			continue
		}
		tags[name] = m.clone()
	}
	return tags
}

// clone returns a copy that shares nothing that a reading changes.
func (m *memory) clone() *memory {
	c := *m
	c.Counter.Parts, c.Summary.Counter.Parts = maps.Clone(m.Counter.Parts), maps.Clone(m.Summary.Counter.Parts)
	c.Cells = slices.Clone(m.Cells)
	for i := range c.Cells {
		c.Cells[i].Counter.Parts = maps.Clone(m.Cells[i].Counter.Parts)
	}
	return &c
}
