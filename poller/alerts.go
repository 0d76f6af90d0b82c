package poller

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"pollard/device"
	"pollard/internal/events"
)

// The alerts. The subject of the first four is a device, that of the others a bus.
const (
	codeOffline    events.Code = "device-offline"
	codeDistrusted events.Code = "device-distrusted"
	codeRefused    events.Code = "tags-refused"
	codeOutput     events.Code = "status-output-failed"
	codeLineDown   events.Code = "line-down"
	codeOverloaded events.Code = "line-overloaded"
	codePanic      events.Code = "bus-panic"
)

// maxNamed is how many devices or tags one message lists.
const maxNamed = 10

func (u *unit) log() *events.Log { return u.family.poller.options.Events }

func (u *unit) reportOffline(cause error) {
	if u.MaySleep {
		return
	}
	next := "check its power, wiring and unit_id; `pollard scan` finds the units that answer"
	if !errors.Is(cause, device.ErrTimeout) {
		next = "`pollard trace` shows what comes back"
	}
	u.log().Raise(events.Alert{
		Topic: events.Service, Code: codeOffline, Subject: u.Name, Next: next,
		Message: fmt.Sprintf("device %s (unit %d on %s) is offline: %v", u.Name, u.Unit.ID, u.Line.Target(), cause),
	})
}

func (u *unit) reportAsleep() {
	if u.MaySleep {
		u.log().Add(events.Event{Topic: events.Connection, Code: "device-asleep", Subject: u.Name,
			Message: "device " + u.Name + " is offline, as may_sleep allows"})
	}
}

func (u *unit) reportOnline() {
	message := "device " + u.Name + " is online again"
	if u.log().Clear(codeOffline, u.Name, message); u.MaySleep && u.state == Offline {
		u.log().Add(events.Event{Topic: events.Connection, Code: "device-awake", Subject: u.Name, Message: message})
	}
}

// reportRefusals keeps one alert for all the tags that a device will not give.
func (u *unit) reportRefusals() {
	var names []string
	var cause error
	for _, j := range u.jobs {
		for _, r := range j.reads {
			why := j.known.refused[r.span]
			for _, m := range r.members {
				if why != nil && m.shown {
					names, cause = append(names, fmt.Sprintf("%s (%s)", u.set.tags[m.tag].Info.Name, r.span)), why.cause
				}
			}
		}
	}
	if names == nil {
		u.log().Clear(codeRefused, u.Name, "device "+u.Name+" gives all its tags again")
		return
	}
	u.log().Raise(events.Alert{
		Topic: events.Service, Code: codeRefused, Subject: u.Name,
		Message: fmt.Sprintf("device %s refuses %s: %v", u.Name, list(names), cause),
		Next:    "compare the addresses with its manual: the table, and whether it counts from 0 or 1",
	})
}

func (u *unit) clearAlerts() {
	for _, code := range []events.Code{codeOffline, codeDistrusted, codeRefused, codeOutput} {
		u.log().Clear(code, u.Name, "")
	}
}

// reportOutage keeps one alert for a line that cannot be opened, in place of one
// for each of its devices.
func (b *bus) reportOutage() {
	var names []string
	for _, u := range b.units {
		if !u.MaySleep {
			names = append(names, u.Name)
		}
	}
	log := b.poller.options.Events
	if names == nil {
		log.Clear(codeLineDown, b.name, "")
		return
	}
	slices.Sort(names)
	cause, next := b.outage.Error(), "check the cable and the bus's settings"
	if i := strings.LastIndex(cause, ": "); i >= 0 { // a line's errors end in their remedy
		cause, next = cause[:i], cause[i+2:]
	}
	log.Raise(events.Alert{
		Topic: events.Service, Code: codeLineDown, Subject: b.name, Next: next,
		Message: fmt.Sprintf("%s; offline: %s", cause, list(names)),
	})
}

func (b *bus) clearAlerts() {
	for _, code := range []events.Code{codeLineDown, codeOverloaded, codePanic} {
		b.poller.options.Events.Clear(code, b.name, "")
	}
}

func list(names []string) string {
	if len(names) <= maxNamed {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], ", "), len(names)-maxNamed)
}
