package config

import (
	"slices"

	"pollard/internal/config/document"
	"pollard/internal/tag"
	"pollard/poller"
)

// readTrust reads valid_when and alive, which name tags of owner: the device
// itself or, for a standby, its primary.
func (s *site) readTrust(owner *site) {
	if v, watched := s.condition("valid_when", "equals", `{ tag = "role", equals = 1 }`, owner); watched != nil {
		equals := v.use("equals")
		value, fits := valueFor(equals, watched.Codec.Kind())
		if !fits {
			s.fail(equals, "the tag %q can never equal this: give a value of its kind (a number, true or false, or a text)", watched.Info.Name)
		}
		s.ValidWhen = &poller.ValidWhen{Tag: watched.Info.Name, Equals: value}
	}
	if v, watched := s.condition("alive", "within", `{ tag = "heartbeat", within = "30s" }`, owner); watched != nil {
		s.Alive = &poller.Alive{Tag: watched.Info.Name, Within: v.duration("within")}
		if s.Alive.Within <= watched.Group.Interval {
			s.warn(v.at("within"), "%q is not polled twice within this time, so the device will be taken for dead: raise within", watched.Info.Name)
		}
	}
}

// condition returns a table of a tag and one more key, and that tag. The tag is
// nil if there is no such table, or it is in error.
func (s *site) condition(key, second, example string, owner *site) (view, *poller.Tag) {
	v := s.inner(key)
	if !s.find(key).Is(document.Table) {
		return v, nil
	}
	if v.lacks("tag") || v.lacks(second) {
		s.fail(s.at(key), "%s needs tag and %s: write it as in %s", key, second, example)
	}
	watched := owner.tagNamed(v.use("tag"))
	if v.find(second) == nil || v.damaged(second) {
		return v, nil
	}
	return v, watched
}

// valueFor returns a value as one that a tag of that kind can equal, if it can.
func valueFor(node *document.Node, kind tag.Kind) (value tag.Value, fits bool) {
	switch kind {
	case tag.KindBool:
		isBit := node.Kind == document.Integer && (node.Text == "0" || node.Text == "1")
		return tag.Bool(node.Text == "true" || node.Text == "1"), node.Kind == document.Bool || isBit
	case tag.KindString:
		return tag.String(node.Text), node.Kind == document.String
	case tag.KindBytes:
		return value, false
	case tag.KindFloat32:
		return tag.Float32(float32(node.Number())), checkNumber(node) == nil
	default:
		value, err := tag.ParseNumber(node.Text)
		return value, err == nil
	}
}

func (l *loader) pairStandbys(sites []*site, byName map[string]*site) {
	for _, s := range sites {
		name := s.find("standby_for")
		if name == nil || l.lookUp("devices", "device", name) == nil {
			continue
		}
		switch primary := byName[name.Text]; {
		case primary == s:
			l.fail(name, "a device cannot stand by for itself: name its primary")
		case primary.find("standby_for") != nil:
			l.fail(name, "%q is a standby itself: name the device that has the tags", primary.Name)
		default:
			s.readTrust(primary)
			s.checkAgainst(primary)
		}
	}
}

// checkAgainst refuses what a standby says about tags that its primary does not.
func (s *site) checkAgainst(primary *site) {
	if tags := s.scope.node.Get("tags"); len(tags.Members()) > 0 {
		s.fail(tags, "a standby serves the tags of %q and has none of its own: remove these", primary.Name)
	}
	theirs := view{layers: append(slices.Clip(primary.layers), layer{node: s.root.Get("defaults")})}
	for _, r := range slices.Concat(inheritedKeys, cacheKeys, []rule{{name: "base"}}) {
		switch own, other := s.find(r.name), theirs.find(r.name); {
		case own == nil || other.Is(document.Broken):
		case slices.ContainsFunc(primary.layers, func(table layer) bool { return table.node.Get(r.name) == own }):
			// It comes from a template that both use, and the primary may override that.
		case other == nil:
			s.fail(own, "the standby sets %s, but its primary %q does not: move it there", r.name, primary.Name)
		case !sameValue(own, other):
			s.fail(own, "the standby's %s differs from its primary's on %s: repeat that value, or remove the key", r.name, where(other, own))
		}
	}
	if own := s.scope.node.Get("template"); own != nil {
		if other := primary.scope.node.Get("template"); other == nil || own.String() != other.String() {
			s.warn(own, "a standby serves the tags of %q, so those of its own template are not used", primary.Name)
		}
	}
}
