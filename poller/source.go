package poller

import (
	"fmt"
	"time"

	"pollard/internal/events"
	"pollard/internal/tag"
)

// steadyTime is how long a primary must be fit before it gets its tags back.
const steadyTime = 10 * time.Second

// source is a set of tags and the devices that can serve them: a primary and any
// standbys. It is what a reload keeps or replaces as a whole.
type source struct {
	poller   *Poller
	devices  []Device // as configured, the primary first
	units    []*unit  // those that are enabled; none if the primary is not
	active   *unit
	counters map[tag.ID]*counter

	troubled  time.Time   // since when the active device is unfit, or zero
	undecided bool        // a standby is being asked whether it can take over
	marked    tag.Quality // that all tags were given for this trouble, or 0
}

func newSource(p *Poller, devices []Device) *source {
	s := &source{poller: p, devices: devices, counters: map[tag.ID]*counter{}}
	if devices[0].Disabled {
		return s
	}
	for _, t := range devices[0].Tags {
		if t.Counter {
			s.counters[t.Info.ID] = &counter{Tag: t}
		}
	}
	for _, d := range devices {
		if !d.Disabled {
			s.units = append(s.units, newUnit(s, d))
		}
	}
	s.active = s.units[0]
	if len(s.units) > 1 {
		for _, u := range s.units {
			u.addWatch()
		}
	}
	return s
}

func (s *source) name() string { return s.devices[0].Name }

func (u *unit) fit() bool   { return !u.down && u.trust == trusted }
func (u *unit) unfit() bool { return u.down || u.trust == distrusted }

// review chooses the device that serves, after anything that may have changed it.
func (s *source) review(now time.Time) {
	primary := s.units[0]
	if s.active != primary && primary.fit() && now.Sub(primary.trustSince) >= steadyTime {
		s.activate(primary, events.Info, "it is steady again")
	}
	if s.active.unfit() {
		for _, u := range s.units {
			if u.fit() {
				s.activate(u, events.Warning, s.active.Name+": "+s.active.problem())
				break
			}
		}
	}
	if !s.active.unfit() {
		if s.active.trust == trusted && !s.troubled.IsZero() {
			s.poller.options.Events.Clear(codeDistrusted, s.name(), "the values of "+s.name()+" are trusted again")
			s.troubled = time.Time{}
		}
		s.undecided, s.marked = false, 0
		return
	}
	if s.undecided = s.askOthers(now); !s.undecided {
		s.markUnserved()
	}
}

// askOthers has the idle devices judged anew, since one that has just taken over
// the process was not valid a moment ago. It reports whether any has yet to be.
func (s *source) askOthers(now time.Time) (waiting bool) {
	begun := s.troubled.IsZero()
	if begun {
		s.troubled = now
	}
	for _, u := range s.units {
		if u == s.active || u.down || u.watch == nil {
			continue
		}
		if begun {
			u.judged, u.watch.extra = time.Time{}, now
			u.bus.woken.Wake()
		}
		waiting = waiting || u.judged.IsZero()
	}
	return waiting
}

func (s *source) activate(u *unit, level events.Level, why string) {
	for _, turned := range []*unit{s.active, u} {
		for _, j := range turned.jobs {
			j.cancel()
			j.restart()
		}
		turned.output.due = time.Time{}
		turned.bus.woken.Wake()
	}
	s.active = u
	s.poller.options.Events.Add(events.Event{
		Topic: events.Connection, Level: level, Code: "failover", Subject: u.Name,
		Message: fmt.Sprintf("%s now serves the tags of %s (%s)", u.Name, s.name(), why),
	})
}

// markUnserved takes the value from all tags, those of slow groups too, when the
// active device is offline or distrusted and no other can serve.
func (s *source) markUnserved() {
	u, quality := s.active, tag.CommFailure
	if !u.down {
		quality = tag.DeviceFailure
		s.poller.options.Events.Raise(events.Alert{
			Topic: events.Service, Code: codeDistrusted, Subject: s.name(),
			Message: fmt.Sprintf("the values of %s are not trusted: %s", s.name(), u.objection),
			Next:    "check that its program is running, and the valid_when and alive settings",
		})
	}
	if s.marked == quality || u.down && u.state != Offline {
		return
	}
	s.marked = quality
	now := s.poller.options.Clock.Now()
	for _, j := range u.jobs {
		j.cancel()
		j.failed, j.published = true, now
	}
	readings := s.poller.readings[:0]
	for _, t := range u.layout.tags {
		readings = append(readings, tag.Reading{ID: t.Info.ID, At: now, Quality: quality})
	}
	if s.poller.readings = readings; len(readings) > 0 {
		s.poller.options.Publish(readings)
	}
}
