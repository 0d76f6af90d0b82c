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
	// Only Apply changes p.families and a family's devices, so it may read them unlocked.
	configured := familiesOf(devices)
	families := make(map[string]*family, len(configured))
	for name, members := range configured {
		if families[name] = p.families[name]; families[name] == nil || !reflect.DeepEqual(families[name].devices, members) {
			families[name] = newFamily(p, members)
		}
	}
	p.withdraw(families)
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
	p.adoptLocked(families, configured)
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
	configured := make(map[string][]Device, len(devices))
	for _, d := range devices {
		if d.StandbyFor == "" {
			configured[d.Name] = []Device{d}
		}
	}
	for _, d := range devices {
		if members, ok := configured[d.StandbyFor]; ok {
			configured[d.StandbyFor] = append(members, d)
		}
	}
	return configured
}

// withdraw silences the families that are not to stay.
func (p *Poller) withdraw(staying map[string]*family) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, f := range p.families {
		if staying[name] == f {
			continue
		}
		for _, u := range f.units {
			u.bus.units = slices.DeleteFunc(u.bus.units, func(other *unit) bool { return other == u })
			u.bus = nil
			u.clearAlerts()
		}
	}
}

func (p *Poller) adoptLocked(families map[string]*family, configured map[string][]Device) {
	units, groups := map[string]*unit{}, map[string]*GroupStatus{}
	for name, f := range families {
		f.devices = configured[name] // equal, but this lets the old configuration go
		if old := p.families[name]; old != nil && old != f {
			f.inherit(old)
		}
		for _, u := range f.units {
			units[u.Name], u.set.tags = u, f.devices[0].Tags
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
	p.families, p.units, p.groups = families, units, groups
}

// inherit keeps what guards against wrong values, where a reload has changed
// something else: a fallen counter or a stopped heartbeat must not look new.
func (f *family) inherit(old *family) {
	for _, u := range f.units {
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
		if u.Alive != nil && o.Alive != nil && sameValue(u.set.tags[u.set.alive], o.set.tags[o.set.alive]) {
			u.pulse = o.pulse
		}
		if u != f.units[0] {
			continue
		}
		for id, c := range f.counters {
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
