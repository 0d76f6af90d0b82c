package config

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"pollard/cache"
	"pollard/device"
	"pollard/historian"
	"pollard/internal/config/document"
	"pollard/internal/tag"
	"pollard/internal/units"
	"pollard/poller"
)

const maxTags = 50_000

// shared holds what tags that are alike have in common, so that it exists once.
type shared struct {
	codecs  map[pointKey]sharedCodec
	rules   map[historian.Rules]*historian.Rules
	labels  map[*document.Node]map[int64]string
	doubted map[*document.Node]bool // devices and templates whose five-digit addresses have had their warning
}

// tagView reads one tag: through own alone, or also through what it inherits.
type tagView struct {
	own, all view
}

// fitting returns the nearest value of an inherited key that fits the tag. unfit
// says why a value does not, or returns "". On the tag itself that is an error.
func (t tagView) fitting(key string, unfit func(*document.Node) string) *document.Node {
	for i, table := range t.all.layers {
		node := table.node.Get(key)
		if node == nil {
			continue
		}
		if node.Kind == document.Broken {
			return node
		}
		reason := unfit(node)
		if reason == "" {
			return node
		}
		if i < len(t.own.layers) {
			t.own.fail(node, "%s", reason)
		}
	}
	return nil
}

func (s *site) readTags() {
	drafts := s.drafts(s.scope, s.scratch.all)
	if len(drafts) == 0 && !s.Disabled && s.find("status_output") == nil {
		s.warn(s.scope.node, "the device %q has no tags: add one with `pollard config add tag`, or give it a template", s.Name)
	}
	room := min(len(drafts), max(maxTags-s.tags, 0))
	s.Tags, s.Cache.Tags, s.Rules = make([]poller.Tag, 0, room), make([]cache.Tag, 0, room), make([]*historian.Rules, 0, room)
	var (
		made              = s.scratch.made[:0] // of each of Tags
		home              *scope
		inherited, layers []layer
	)
	for _, d := range drafts {
		if origin := d.origin().scope; origin != home {
			home, inherited = origin, append(origin.layers(), layer{node: s.root.Get("defaults")})
		}
		own := d.view(s.loader)
		if s.trace != nil {
			own.path = s.path.With("tags", d.name)
		}
		if !own.boolean("enabled") {
			s.checkOverride(d, own, drafts)
			continue
		}
		if s.tags++; s.tags > maxTags || s.full() {
			if s.tags == maxTags+1 {
				s.fail(s.scope.node, "with this device there are more than %d tags: remove some, or split the site among gateways", maxTags)
			}
			return
		}
		layers = append(append(layers[:0], d.tables...), inherited...)
		all := view{s.loader, own.path, tagKeys, layers}
		if s.checkOverride(d, own, drafts) && s.addTag(d.name, tagView{own, all}) {
			made = append(made, d)
		} else {
			s.refused = append(s.refused, d.name)
		}
	}
	s.scratch.all, s.scratch.made = drafts, made
	s.linkScaleTags(made)
	s.warnOfOverlaps(made)
}

// checkOverride reports whether a tag has an address. One without was likely
// meant to change a template's tag.
func (s *site) checkOverride(d draft, own view, drafts []draft) bool {
	made := d.origin()
	if own.lacks("address") && made.node.Kind == document.Table && s.scope.whole() && !s.full() {
		var names []string
		for _, other := range drafts {
			if other.name != d.name && other.origin().scope != made.scope {
				names = append(names, other.name)
			}
		}
		s.fail(made.node, "the tag %q has no address: %s", d.name, advise(d.name, names, `add one, as in address = "holding:0"`))
	}
	return own.find("address") != nil
}

// addTag gives the tag to each stage, and reports whether it could be built.
func (s *site) addTag(name string, t tagView) bool {
	group := s.group(t.all.use("group"))
	codec, ok := t.codec()
	if !ok {
		return false
	}
	info := &tag.Info{
		Name: s.Name + "." + name, Unit: t.own.text("unit"), Description: t.own.text("description"),
		Labels: t.labels(codec.Kind()),
	}
	counter := t.own.boolean("counter")
	if counter && !codec.Kind().IsNumber() {
		s.fail(t.own.at("counter"), "counter is for a number that only rises, and this tag is not a number: remove it")
	}
	if codec.Span().Count > s.MaxRegisters {
		s.warn(t.own.at("address"), "this value has more registers than max_registers, and is read whole all the same")
	}
	s.Tags = append(s.Tags, poller.Tag{Info: info, Codec: codec.Codec, Group: group, Counter: counter})
	s.Cache.Tags = append(s.Cache.Tags, cache.Tag{Info: info, Source: codec.source, Staleness: t.staleness(group)})
	rules := t.rules(codec.Codec, group, counter) // checked even where they are not used
	if !t.all.boolean("history") {
		rules = nil
	}
	s.Rules = append(s.Rules, rules)
	return true
}

func isInteger(kind tag.Kind) bool { return kind == tag.KindInt || kind == tag.KindUint }

func (t tagView) labels(kind tag.Kind) map[int64]string {
	node := t.own.use("labels")
	if len(node.Members()) == 0 {
		return nil
	}
	if !isInteger(kind) && kind != tag.KindBool {
		t.own.fail(node, "labels name the states of an unscaled integer or a boolean, which this tag is not: remove them")
	}
	labels := t.own.shared.labels[node]
	if labels == nil {
		labels = map[int64]string{}
		for _, label := range node.Items {
			state, _ := parseState(label.Key)
			labels[state] = label.Text
		}
		t.own.shared.labels[node] = labels
	}
	return labels
}

func (t tagView) staleness(group *poller.Group) cache.Staleness {
	after := t.all.duration("stale_after")
	if after == 0 {
		after = max(3*group.Interval, 10*time.Second)
		if t.all.trace != nil {
			t.all.derived("stale_after", units.Duration(after))
		}
	} else if after <= group.Interval {
		t.all.warn(t.all.at("stale_after"), "stale_after is no longer than the interval of the group %q, so values go stale between polls: raise it", group.Name)
	}
	tolerance := t.all.text("stale_tolerance")
	if fraction, isShare := units.ParseShare(tolerance); isShare {
		return cache.Staleness{After: after, Tolerance: time.Duration(fraction * float64(after))}
	}
	return cache.Staleness{After: after, Tolerance: durationOf(tolerance)}
}

func (s *site) linkScaleTags(made []draft) {
	for i, d := range made {
		v := d.view(s.loader)
		switch scale := s.tagNamed(v.find("scale_tag")); {
		case scale == nil:
		case scale == &s.Tags[i]:
			s.fail(v.at("scale_tag"), "a tag cannot be its own scale_tag: name the tag that holds the power of ten")
		case !isInteger(scale.Codec.Kind()):
			s.fail(v.at("scale_tag"), "%q holds a power of ten, so it must be an unscaled integer: give it a type such as i16, and no scale",
				v.find("scale_tag").Text)
		default:
			s.Tags[i].ScaleTag = scale.Info.Name
			s.Cache.Tags[i].Source += " by " + scale.Codec.Point().Address.String()
		}
	}
}

// warnOfOverlaps names values that share registers, but for bits picked from one.
func (s *site) warnOfOverlaps(made []draft) {
	order := make([]int, 0, len(s.Tags))
	for i, t := range s.Tags {
		if t.Codec.Point().Address.Pick == device.PickAll {
			order = append(order, i)
		}
	}
	span := func(i int) device.Span { return s.Tags[i].Codec.Span() }
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(span(a).Table, span(b).Table), cmp.Compare(span(a).Start, span(b).Start))
	})
	describe := func(i int) string {
		return fmt.Sprintf("%q (%s)", s.shortName(s.Tags[i]), span(i))
	}
	furthest := -1 // the tag that reaches furthest so far
	for _, i := range order {
		sameTable := furthest >= 0 && span(furthest).Table == span(i).Table
		if sameTable && span(i).Start < span(furthest).End() && len(s.warnings) < document.MaxProblems {
			s.warn(made[i].view(s.loader).at("address"), "%s overlaps %s: check their addresses and types", describe(i), describe(furthest))
		}
		if !sameTable || span(i).End() > span(furthest).End() {
			furthest = i
		}
	}
}
