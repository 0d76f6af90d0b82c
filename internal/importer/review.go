package importer

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// powerSource returns the name or the address of the row that holds e's power of
// ten, as in SunSpec's lists, or "". The scale may be that row's name, or the
// formula may read as x * pow(10, sf[40076]) does.
func (e *entry) powerSource(names map[string]bool) string {
	if scale := e.cell(scaleRole); scale != "" && names[scale] && !isFactor(scale) {
		return scale
	}
	formula := strings.ReplaceAll(strings.ReplaceAll(e.cell(formulaRole), " ", ""), "Math.", "")
	if source, ok := strings.CutPrefix(formula, "x*pow(10,sf["); ok && strings.HasSuffix(source, "])") {
		return strings.Trim(source, `'"])`)
	}
	return ""
}

// linkScaleTags finds the row that each powered tag names, and drops the tags for
// which that is no plain integer.
func (l *list) linkScaleTags(tags []*tag) []*tag {
	byName := map[string][]*tag{}
	for _, t := range tags {
		if p := t.point; t.isNumber() && p.Type.IsInteger() && t.isUnscaled() {
			for _, name := range []string{t.name, strconv.Itoa(t.address.number)} {
				byName[name] = append(byName[name], t)
			}
		}
	}
	return slices.DeleteFunc(tags, func(t *tag) bool {
		if !t.point.Powered {
			return false
		}
		named := byName[t.power]
		if len(named) == 0 || named[0].point.Address != named[len(named)-1].point.Address { // a row may come twice
			l.skip(t.entry, fmt.Sprintf("the scale %.40q does not name exactly one row that is a plain integer", t.power))
			return true
		}
		t.scaleTag = named[0]
		l.say("Scale: a factor that names another row is a power of ten, read from there.")
		return false
	})
}

func (t *tag) isUnscaled() bool {
	return t.point.Scale == 0 && t.point.Offset == 0 && t.point.RawRange == nil && !t.point.Powered
}

// reviewProse warns of a scale that only the row's words give, as in "Volt*10".
// They seldom say which way it goes.
func (l *list) reviewProse(t *tag) {
	words := strings.ReplaceAll(strings.ToLower(t.name+"\n"+t.description), " ", "")
	if t.isUnscaled() && t.point.Type.IsInteger() && t.labels == nil && t.cell(scaleRole) == "" && matches(words, "*10 ×10 (x10 [x10 *0.1 *0.01 (0.1 (0.01 [0.1 [0.01 1/10") {
		l.warn(t.entry, "its words speak of a scale, which is not applied")
	}
}

// reviewUnitIDs warns of rows for another unit id than most: a template is for one.
func (l *list) reviewUnitIDs(tags []*tag) {
	counts, usual := map[string]int{}, ""
	for _, t := range tags {
		if id := t.cell(unitIDRole); id != "" {
			if counts[id]++; counts[id] > counts[usual] {
				usual = id
			}
		}
	}
	for _, t := range tags {
		if id := t.cell(unitIDRole); id != "" && id != usual {
			l.warn(t.entry, fmt.Sprintf("for unit id %.10s, not %.10s: move it to a device of its own", id, usual))
		}
	}
}
