package poller

import (
	"reflect"
	"slices"
	"time"
)

// Apply sets the devices to poll, before Run or during it. Those that are as they
// were, standbys and all, go on undisturbed.
//
// handOver, unless it is nil, is called once: after the last reading of any device
// that is changed or removed, and before the first of any that is changed or new.
// The poller keeps devices, which must not be modified.
func (p *Poller) Apply(devices []Device, handOver func()) {
	p.applying.Lock()
	defer p.applying.Unlock()
	// Only Apply changes p.sources and a source's devices, so it may read them unlocked.
	families := familiesOf(devices)
	sources := make(map[string]*source, len(families))
	for name, family := range families {
		if sources[name] = p.sources[name]; sources[name] == nil || !reflect.DeepEqual(sources[name].devices, family) {
			sources[name] = newSource(p, family)
		}
	}
	p.withdraw(sources)
	if handOver != nil {
		handOver()
	}
	targets := make([]string, len(devices))
	for i, d := range devices {
		targets[i] = resolve(d.Line.Target())
	}
	buses := p.busesByTarget()

	p.mu.Lock()
	defer p.mu.Unlock()
	p.adoptLocked(sources, families)
	p.devices = devices
	for i, d := range devices {
		if u := p.units[d.Name]; u != nil && u.bus == nil {
			buses[targets[i]] = p.attachLocked(u, buses[targets[i]])
		}
	}
	p.retireLocked()
}

// familiesOf returns each primary with its standbys after it, by its name.
func familiesOf(devices []Device) map[string][]Device {
	families := make(map[string][]Device, len(devices))
	for _, d := range devices {
		if d.StandbyFor == "" {
			families[d.Name] = []Device{d}
		}
	}
	for _, d := range devices {
		if family, ok := families[d.StandbyFor]; ok {
			families[d.StandbyFor] = append(family, d)
		}
	}
	return families
}

// withdraw silences the sources that are not to stay.
func (p *Poller) withdraw(staying map[string]*source) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, s := range p.sources {
		if staying[name] == s {
			continue
		}
		for _, u := range s.units {
			u.bus.units = slices.DeleteFunc(u.bus.units, func(other *unit) bool { return other == u })
			u.bus = nil
			u.clearAlerts()
		}
	}
}

func (p *Poller) adoptLocked(sources map[string]*source, families map[string][]Device) {
	units, groups := map[string]*unit{}, map[string]*GroupStatus{}
	for name, s := range sources {
		s.devices = families[name] // equal, but this lets the old configuration go
		if old := p.sources[name]; old != nil && old != s {
			s.inherit(old)
		}
		for _, u := range s.units {
			units[u.Name], u.layout.tags = u, s.devices[0].Tags
			for _, j := range u.jobs {
				if j.watch {
					continue
				}
				g := groups[j.group.Name]
				if g == nil {
					if g = p.groups[j.group.Name]; g == nil {
						g = &GroupStatus{Name: j.group.Name}
					}
					g.IntervalMS, groups[g.Name] = j.group.Interval.Milliseconds(), g
				}
				j.figures = &g.Figures
			}
		}
	}
	p.sources, p.units, p.groups = sources, units, groups
}

// inherit keeps what guards against wrong values, where a reload has changed
// something else: a fallen counter or a stopped heartbeat must not look new.
func (s *source) inherit(old *source) {
	for _, u := range s.units {
		i := slices.IndexFunc(old.units, func(o *unit) bool {
			return o.Line.Target() == u.Line.Target() && o.Unit.ID == u.Unit.ID
		})
		if i < 0 {
			continue
		}
		o := old.units[i]
		u.output.running = o.output.running
		if !reflect.DeepEqual(u.statusOutput().State, o.statusOutput().State) {
			u.output.running = nil
		}
		if u.Alive != nil && o.Alive != nil && sameValue(u.layout.tags[u.layout.alive], o.layout.tags[o.layout.alive]) {
			u.pulse = o.pulse
		}
		if u != s.units[0] {
			continue
		}
		for id, c := range s.counters {
			if before := old.counters[id]; before != nil && sameValue(c.Tag, before.Tag) {
				c.total, c.fallen = before.total, before.fallen
			}
		}
	}
}

func sameValue(a, b Tag) bool {
	return a.ScaleTag == b.ScaleTag && reflect.DeepEqual(a.Codec.Point(), b.Codec.Point())
}

// attachLocked puts a unit on the bus of its line, which is b unless that is nil or gone.
func (p *Poller) attachLocked(u *unit, b *bus) *bus {
	if b == nil || b.removed {
		b = newBus(p, u.Line)
		buses := append(slices.Clip(*p.buses.Load()), b)
		if p.buses.Store(&buses); p.launch != nil {
			p.launch(b)
		}
	}
	if len(b.units) == 0 {
		b.clearAlerts()
		b.name, b.line, b.outage, b.redials, b.restUntil = u.Bus, u.Line, nil, 0, time.Time{}
	}
	u.bus, b.units, b.retired = b, append(b.units, u), false
	b.woken.Wake()
	return b
}

// retireLocked lets the buses that have no device left close their lines.
func (p *Poller) retireLocked() {
	for _, b := range *p.buses.Load() {
		switch {
		case len(b.units) == 0 && !b.retired:
			b.retired = true
			b.clearAlerts()
			if b.woken.Wake(); p.launch == nil {
				p.removeLocked(b)
			}
		case len(b.units) > 0 && b.redials > 1:
			b.reportOutage() // it names the devices
		}
	}
}
