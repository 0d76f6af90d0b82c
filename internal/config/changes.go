package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"pollard/internal/config/document"
	"pollard/internal/invalid"
	"pollard/internal/text"
)

// The changes that a Draft offers. They take keys and values as they are typed.

// Set gives a key the value that the words spell. If the key names a table,
// the words may be key=value pairs, which are set together; one without a value
// is removed.
func (d *Draft) Set(key string, words ...string) error {
	path, err := parseKey(key)
	if err != nil {
		return err
	}
	r, typed := schema.at(path...), strings.Join(words, " ")
	if _, isPair := cutAssignment(typed); isPair && (r.keys != nil || r.each != nil) {
		members, err := assignments(words)
		if err != nil {
			return err
		}
		return d.setMembers("set ", path, members)
	}
	e, value := d.begin(), spell(typed, r, 0)
	e.set(path, value)
	return e.finish("set " + describe(path, value))
}

func (d *Draft) setMembers(verb string, table document.Path, members []assignment) error {
	e, r := d.begin(), schema.at(table...)
	var (
		kept    []assignment
		removed []string
	)
	for _, member := range members {
		switch path := table.With(typedPath(member.key)...); {
		case member.value != "":
			e.set(path, spell(member.value, schema.at(path...), 0))
			kept = append(kept, member)
		case e.remove(path):
			removed = append(removed, "; remove "+safePath(path).String())
		default:
			return d.notSet(path)
		}
	}
	return e.finish(verb + describe(table, spellTable(kept, r, 0)) + strings.Join(removed, ""))
}

// Add makes a new table in a section, such as "devices", from key=value words.
func (d *Draft) Add(section, name string, words ...string) error {
	path := document.Path{section, name}
	members, err := d.newTable(path, words)
	if err != nil {
		return err
	}
	return d.setMembers("add ", path, members)
}

// AddTag gives a device, or else the template of that name, a new tag. The words
// are its name and key=value pairs, or a line such as `volts = { address = "input:0" }`.
func (d *Draft) AddTag(owner string, words ...string) error {
	section, devices := "devices", d.current.root.Get("devices")
	if devices.Get(owner) == nil {
		if section = "templates"; d.current.root.Get(section, owner) == nil {
			return invalid.Errorf("there is no device %q: %s", owner,
				advise(owner, keysOf(devices), "add it first, with `pollard config add device`"))
		}
	}
	if line, found := cutAssignment(strings.Join(words, " ")); found && strings.HasPrefix(line.value, "{") &&
		!strings.Contains(line.key, "=") && !strings.HasSuffix(line.key, " labels") && !strings.HasSuffix(line.key, " invalid") {
		words = []string{line.key, line.value}
	}
	name := words[0]
	if quoted, err := document.ParseValue(name); err == nil && quoted.Kind == document.String {
		name = quoted.Text
	}
	path := document.Path{section, owner, "tags", name}
	members, err := d.newTable(path, words[1:])
	if err != nil {
		return err
	}
	e, value := d.begin(), spellTable(members, schema.at(path...), 0)
	e.set(path, value)
	return e.finish("add " + describe(path, value))
}

// newTable returns the members of a table that must not exist yet.
func (d *Draft) newTable(path document.Path, words []string) ([]assignment, error) {
	if old := d.current.root.Get(path...); old != nil {
		return nil, invalid.Errorf("%s exists already, at %s:%d: change it with `pollard config set`, or remove it first",
			path, *old.File, old.Line)
	}
	members, err := assignments(words)
	if err == nil && len(members) == 0 {
		err = invalid.Errorf("%s needs its settings: add them after the name, each as key=value", path)
	}
	return members, err
}

// AddFile copies the tables of a TOML file, such as an imported template, to
// the end of the main file.
func (d *Draft) AddFile(path string) error {
	data, err := disk{}.read(path, MaxBytes)
	if err != nil {
		return invalid.Errorf("cannot read %s: %s", path, whyUnreadable(err))
	}
	more, _, _ := text.Decode(data)
	r := reader{problems: new(problems)}
	tree := r.parseText(path, more)
	if len(r.problems.errors) > 0 {
		return r.problems.errors
	}
	e := d.begin()
	content, _ := e.content(d.path)
	if content, err = document.Append(content, more); err != nil {
		return invalid.Errorf("cannot add %s: %v", path, err)
	}
	e.rewrite(d.path, func(string) string { return content })
	var tables []string
	for _, section := range tree.Members() {
		for _, table := range section.Members() {
			added := document.Path{section.Key, table.Key}
			if section.Key == "templates" && d.current.root.Get(added...) != nil {
				return invalid.Errorf("%s exists already: remove it first, or import the list under another --name", added)
			}
			tables = append(tables, added.String())
		}
	}
	return e.finish(fmt.Sprintf("add %.200s from %s", strings.Join(tables, ", "), filepath.Base(path)))
}

// Remove takes keys, and all under them, out of every file that holds them.
func (d *Draft) Remove(keys ...string) error {
	e := d.begin()
	var removed []string
	for _, key := range keys {
		path, err := parseKey(key)
		if path == nil {
			return err
		}
		if !e.remove(path) { // an unknown key may be removed, but is a slip if it is not there
			if err == nil {
				err = d.notSet(path)
			}
			return err
		}
		removed = append(removed, safePath(path).String())
	}
	if err := e.finish("remove " + strings.Join(removed, ", ")); err != nil {
		return fmt.Errorf("%w\nremove what depends on it in the same command, or swap keys with `pollard config set TABLE OLD= NEW=VALUE`", err)
	}
	return nil
}

func (d *Draft) notSet(path document.Path) error {
	advice := "see `pollard config show` for what is"
	if len(path) == 4 && path[2] == "tags" && d.current.root.Get(path[0], path[1], "template") != nil {
		advice = fmt.Sprintf("leave out a template's tag with `pollard config set %s false`", path.With("enabled"))
	}
	siblings := keysOf(d.current.root.Get(path[:len(path)-1]...))
	return invalid.Errorf("%s is not set in any file: %s", path, advise(path[len(path)-1], siblings, advice))
}

// place reads "N", a line of the main file, or "FILE:N", as errors give it.
func (d *Draft) place(typed string) (file string, line int, err error) {
	colon := strings.LastIndex(typed, ":")
	if line, err = strconv.Atoi(typed[colon+1:]); err != nil {
		return "", 0, invalid.Errorf("a line is given by its number, as in 12, or with its file, as in fleet.toml:12")
	}
	if colon < 0 {
		return d.path, line, nil
	}
	name := filepath.Clean(typed[:colon])
	i := slices.IndexFunc(d.current.documents, func(path string) bool { return path == name || strings.HasSuffix(path, "/"+name) })
	if i < 0 {
		return "", 0, invalid.Errorf("%s is not one of the configuration's files: name it as `pollard check` does", name)
	}
	return d.current.documents[i], line, nil
}

// SetLine replaces the line at a place such as "12" or "fleet.toml:12", or
// removes it if content is empty. It is for lines too damaged to have a key. In
// an invalid file it is always taken, since it may bring further errors to light.
func (d *Draft) SetLine(place, content string) error {
	file, line, err := d.place(place)
	if err != nil {
		return err
	}
	e, found := d.begin(), false
	e.rewrite(file, func(old string) (changed string) {
		changed, found = document.SetLine(old, line, content)
		return changed
	})
	description := fmt.Sprintf("replace line %d of %s", line, filepath.Base(file))
	if content == "" {
		description = "remove" + strings.TrimPrefix(description, "replace")
	}
	switch {
	case !found:
		return invalid.Errorf("%s has no line %d", file, line)
	case len(d.current.errors) > 0:
		d.accept(d.try(e.drafts), description)
		return nil
	default:
		return e.finish(description)
	}
}

// Excerpt returns the lines around a place as they are written, secrets too,
// and the number of the first.
func (d *Draft) Excerpt(place string) (lines []string, first int, err error) {
	const around = 3
	file, line, err := d.place(place)
	if err != nil {
		return nil, 0, err
	}
	content, _ := d.begin().content(file)
	if lines = document.Lines(content); line < 1 || line > len(lines) {
		return nil, 0, invalid.Errorf("%s has no line %d", file, line)
	}
	first = max(1, line-around)
	return lines[first-1 : min(len(lines), line+around)], first, nil
}
