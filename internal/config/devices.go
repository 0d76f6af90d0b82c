package config

import (
	"cmp"
	"slices"
	"strings"

	"pollard/cache"
	"pollard/device"
	"pollard/internal/config/document"
	"pollard/poller"
)

// site is a device while it is being built.
type site struct {
	view
	*Device
	scope   *scope
	line    *line          // nil if that is in error
	refused []string       // the short names of the tags in error
	byName  map[string]int // see tagIndex
}

func (l *loader) devices() []Device {
	l.readGroups()
	l.readBuses()
	l.checkInherited()
	tables := slices.DeleteFunc(slices.Clone(l.root.Get("devices").Members()), func(table *document.Node) bool {
		return table.Kind != document.Table
	})
	if len(tables) == 0 {
		l.warn(l.root, "there are no devices, so nothing is polled: add one with `pollard config add device`")
	} else if len(tables) > maxTags {
		l.fail(tables[maxTags], "there are more than %d devices: split the site among gateways", maxTags)
		return nil
	}
	devices, sites := make([]Device, len(tables)), make([]*site, len(tables))
	for i, table := range tables {
		scope := l.open(&scope{node: table})
		v := view{l, document.Path{"devices", table.Key}, deviceKeys, scope.layers()}
		sites[i] = &site{view: v, Device: &devices[i], scope: scope, line: v.reach()}
	}
	l.settleLines()
	byName, cacheFiles := map[string]*site{}, map[string]string{}
	for _, s := range sites {
		s.readUnit()
		s.readQuirks()
		s.readCache(cacheFiles)
		if s.StandbyFor = s.text("standby_for"); s.find("standby_for") == nil {
			s.readTags()
			s.readTrust(s)
			if tags := s.scope.node.Get("tags"); l.frugal && tags.Is(document.Table) {
				*tags = document.Node{Key: tags.Key, Kind: tags.Kind}
			}
		}
		byName[s.Name] = s
	}
	l.pairStandbys(sites, byName)
	l.checkUnusedTemplates(sites)
	return devices
}

// checkInherited checks the settings that tags inherit, even where none does.
func (l *loader) checkInherited() {
	templates := l.root.Get("templates").Members()
	for _, table := range slices.Concat([]*document.Node{l.root.Get("defaults")}, templates, l.root.Get("devices").Members()) {
		l.group(table.Get("group"))
		l.group(table.Get("sample_group"))
		invalid := table.Get("invalid")
		if invalid != nil && invalid.Kind != document.Table {
			l.refuse(invalid, "invalid is inherited by type here: write it as in { i16 = [0x8000], u32 = [0xFFFFFFFF] }")
		}
		for _, values := range invalid.Members() {
			if kind, err := device.ParseType(values.Key); err == nil {
				l.patterns(values, kind)
			}
		}
	}
}

// checkUnusedTemplates finds what is wrong with a template whatever device will use it.
func (l *loader) checkUnusedTemplates(sites []*site) {
	used := map[*document.Node]bool{}
	for _, s := range sites {
		for _, table := range s.layers {
			used[table.node] = true
		}
	}
	for _, template := range l.root.Get("templates").Members() {
		if used[template] {
			continue
		}
		s := l.open(&scope{node: template})
		l.shared.doubted[template] = true
		for _, tag := range template.Get("tags").Members() {
			own := view{l, document.Path{"templates", template.Key, "tags", tag.Key}, tagKeys, []layer{{tag, s}}}
			l.group(tag.Get("group"))
			l.group(tag.Get("sample_group"))
			tagView{own, own}.codec()
		}
	}
}

func (s *site) readUnit() {
	table := s.scope.node
	s.Name, s.Disabled, s.Retries = table.Key, !s.boolean("enabled"), s.integer("retries")
	s.AllowWrites, s.First = s.boolean("allow_writes"), s.scope.first()
	s.Unit = device.Unit{ID: uint8(s.integer("unit_id")), Timeout: s.duration("timeout"), Pause: s.duration("pause")}
	s.use("template")
	s.use("first")
	if base := s.use("base"); base != nil && base.Int() != 0 && table.Get("template") == nil {
		s.fail(base, "base is added to a template's addresses, and this device has none: remove it, or add template")
	}
	if s.line == nil {
		return
	}
	s.Bus, s.Line, s.Unit.Serial = s.line.name, s.line.options, s.ownSerial(s.line.options)
	if s.Unit.ID == 0 && s.Line.Framing != device.TCP {
		s.warn(s.at("unit_id"), "unit_id 0 is the broadcast address of a serial line, which few devices answer: use the device's own")
	}
	if s.Disabled || s.damaged("unit_id") {
		return
	}
	if other := s.line.units[s.Unit.ID]; other != nil && s.find("base") == nil {
		s.warn(table, "%q and %q are both unit %d on %s, so they read one device: check unit_id", other.Key, s.Name, s.Unit.ID, s.Bus)
	}
	s.line.units[s.Unit.ID] = table
}

func (s *site) readQuirks() {
	s.MaxRegisters, s.MaxBits, s.MaxGap = s.integer("max_registers"), s.integer("max_bits"), poller.AutoGap
	if s.find("max_gap") != nil {
		s.MaxGap = s.integer("max_gap")
	}
	s.MaySleep = s.boolean("may_sleep")
	for _, quirk := range s.list("tolerate") {
		s.Unit.AnyTransactionID = s.Unit.AnyTransactionID || strings.EqualFold(quirk, "transaction-id")
		s.Unit.AnyUnitID = s.Unit.AnyUnitID || strings.EqualFold(quirk, "unit-id")
	}
	s.use("blocks")
	s.readBlocks(s.scope)
	outputs := s.inner("status_output")
	s.StatusOutput = poller.StatusOutput{
		Heartbeat: outputs.output("heartbeat"), Rate: outputs.output("rate"), State: outputs.output("state"),
	}
}

// readBlocks takes a scope's blocks or, if it names none, those of each of its templates.
func (s *site) readBlocks(from *scope) {
	blocks := from.node.Get("blocks")
	for _, use := range from.uses {
		if blocks == nil {
			s.readBlocks(use)
		}
	}
	for _, item := range itemsOf(blocks) {
		if !s.spend(item) {
			return
		}
		block, err := device.ParseSpan(item.Text, from.first())
		block.Start += from.base()
		limit := device.MaxRegisters // the protocol's: a block is read whole, whatever max_registers says
		if block.Table.IsBit() {
			limit = device.MaxBits
		}
		switch {
		case err != nil:
			s.fail(item, "%v", err)
		case block.Start < 0 || block.End() > 1<<16:
			s.fail(item, "with a base of %d the block lies outside addresses 0 to 65535: correct the base", from.base())
		case block.Count > limit:
			s.fail(item, "a block is read in one request, but this has %d addresses and a request holds %d: split it", block.Count, limit)
		default:
			s.Blocks = append(s.Blocks, block)
		}
	}
}

// address returns the address at a key as on the wire, and whether there is a sound one.
func (v view) address(key string) (device.Address, bool) {
	written := v.lookup(key)
	if v.settle(key, written.node) == nil {
		return device.Address{}, false
	}
	address, err := device.ParseAddress(written.node.Text, written.scope.first())
	address.Offset += written.scope.base()
	switch {
	case err != nil:
		v.fail(written.node, "%v", err)
	case address.Offset < 0 || address.Offset >= 1<<16:
		v.fail(written.node, "with a base of %d, %s lies outside addresses 0 to 65535: correct the base", written.scope.base(), written.node.Text)
	default:
		return address, true
	}
	return address, false
}

func (v view) output(key string) *device.Address {
	address, ok := v.address(key)
	if !ok {
		return nil
	}
	if address.Table != device.Holding && address.Table != device.Coil || address.Pick != device.PickAll {
		v.fail(v.at(key), `%s is written to the device, so it must be a whole holding register or a coil, as in "holding:900"`, key)
	}
	return &address
}

// readCache reads the cache's settings. owners holds the device of each persist_file so far.
func (s *site) readCache(owners map[string]string) {
	s.Cache = cache.Device{
		Name: s.Name, Persist: s.boolean("persist"), PersistPeriod: s.duration("persist_period"),
		PersistFile: s.file("persist_file"), MinUpdateRate: s.duration("min_update_rate"),
	}
	switch file := s.Cache.PersistFile; {
	case s.find("standby_for") != nil: // its readings are cached as its primary's
		s.Cache = cache.Device{Name: s.Name}
	case file == "":
	case owners[file] != "":
		s.fail(s.at("persist_file"), "the device %q has this persist_file too: give each its own", owners[file])
	case slices.Contains(s.documents, file):
		s.fail(s.at("persist_file"), "persist_file would overwrite the configuration: choose another path")
	default:
		owners[file] = s.Name
	}
}

// tagNamed returns the device's tag that a value names, or nil, with an error
// unless that follows from another.
func (s *site) tagNamed(name *document.Node) *poller.Tag {
	if !name.Is(document.String) {
		return nil
	}
	i, found := s.tagIndex()[name.Text]
	if !found {
		i, found = s.tagIndex()[strings.TrimPrefix(name.Text, s.Name+".")]
	}
	if found && i >= 0 {
		return &s.Tags[i]
	}
	if !found && s.scope.whole() && !s.full() && s.tags <= maxTags {
		names := make([]string, len(s.Tags))
		for i, t := range s.Tags {
			names[i] = s.shortName(t)
		}
		s.fail(name, "the device has no enabled tag %.200q: %s", name.Text, advise(name.Text, names, "add it, or name another"))
	}
	return nil
}

// tagIndex returns each tag's place in Tags by its short name, or -1 for one in
// error. Few devices need it.
func (s *site) tagIndex() map[string]int {
	if s.byName == nil {
		s.byName = make(map[string]int, len(s.Tags))
		for _, name := range s.refused {
			s.byName[name] = -1
		}
		for i, t := range s.Tags {
			s.byName[s.shortName(t)] = i
		}
	}
	return s.byName
}

func (s *site) shortName(t poller.Tag) string { return t.Info.Name[len(s.Name)+1:] }

// sameValue reports whether two values of one key mean the same.
func sameValue(a, b *document.Node) bool {
	if a.Kind == document.String && b.Kind == document.String {
		return strings.EqualFold(a.Text, b.Text) || cmp.Or(durationOf(a.Text), -1) == durationOf(b.Text)
	}
	return a.String() == b.String() || checkNumber(a) == nil && checkNumber(b) == nil && a.Number() == b.Number()
}
