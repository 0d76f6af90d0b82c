package historian

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"unique"

	"pollard/historian/internal/store"
	"pollard/internal/tag"
)

// maxCatalogue bounds an unpacked catalogue. Templates make it larger than the
// configuration that it comes from.
const maxCatalogue = 256 << 20

// catalogue lists the tags of one configuration. Blocks name a tag by its place
// in the list. A catalogue never changes, and is named by a hash of its content,
// so a restart stores nothing new and any database can take it.
type catalogue struct {
	id         int64
	tags       []*tag.Info
	treatments []unique.Handle[treatment] // of each tag
	size       int                        // of the entries, unpacked
}

// treatment is how a tag is polled and kept. Many tags share each.
type treatment struct {
	group string
	style Style
}

func newCatalogue(tags []Tag) *catalogue {
	c := &catalogue{tags: make([]*tag.Info, len(tags)), treatments: make([]unique.Handle[treatment], len(tags))}
	hash := sha256.New()
	var entry []byte
	for i, t := range tags {
		c.tags[i], c.treatments[i] = t.Info, unique.Make(treatment{t.Group, t.Rules.Style})
		entry = c.appendEntry(entry[:0], i)
		hash.Write(entry)
		c.size += len(entry)
	}
	c.id = idFromHash(hash.Sum(nil))
	return c
}

func idFromHash(sum []byte) int64 { return int64(binary.BigEndian.Uint64(sum) >> 11) }

// hashID returns an ID that stands for data. It has 53 bits, for JavaScript.
func hashID(data []byte) int64 {
	sum := sha256.Sum256(data)
	return idFromHash(sum[:])
}

// appendEntry writes a tag's name, unit, description, group and style, then the
// count of its labels, and each label's number and text.
func (c *catalogue) appendEntry(out []byte, place int) []byte {
	info, how := c.tags[place], c.treatments[place].Value()
	for _, text := range [...]string{info.Name, info.Unit, info.Description, how.group, string(how.style)} {
		out = appendText(out, text)
	}
	out = binary.AppendUvarint(out, uint64(len(info.Labels)))
	if len(info.Labels) > 0 {
		for _, state := range slices.Sorted(maps.Keys(info.Labels)) {
			out = appendText(binary.AppendVarint(out, state), info.Labels[state])
		}
	}
	return out
}

// encode returns the entries as one packed column.
func (c *catalogue) encode() []byte {
	raw := make([]byte, 0, c.size)
	for place := range c.tags {
		raw = c.appendEntry(raw, place)
	}
	var packed bytes.Buffer
	pack(&packed, raw)
	return packed.Bytes()
}

func (d *decoder) catalogue(id int64, data []byte) (*catalogue, error) {
	const bestDeflate = 1032 // no data shrinks by more
	var buffer []byte
	in := d.unpack(&fields{data: data}, &buffer, int(min(maxCatalogue, bestDeflate*int64(len(data)))))
	c := &catalogue{id: id, size: len(in.data)}
	seen := map[string]string{}
	shared := func() string { // most units, descriptions and groups repeat
		text := in.text()
		s, ok := seen[string(text)]
		if !ok {
			s = string(text)
			seen[s] = s
		}
		return s
	}
	for len(in.data) > 0 {
		info := &tag.Info{Name: string(in.text()), Unit: shared(), Description: shared()}
		c.tags, c.treatments = append(c.tags, info), append(c.treatments, unique.Make(treatment{shared(), Style(shared())}))
		for labels := in.count(len(in.data)); labels > 0 && !in.bad; labels-- {
			if info.Labels == nil {
				info.Labels = map[int64]string{}
			}
			state := in.varint()
			info.Labels[state] = shared()
		}
	}
	if in.bad {
		return nil, errMalformed
	}
	return c, nil
}

// readCatalogue reads whichever copy is sound.
func (d *decoder) readCatalogue(db *store.DB, id int64) (*catalogue, error) {
	if db == nil {
		return nil, errNoCard
	}
	var failures error
	for _, table := range []store.Table{store.Catalogue, store.CatalogueCopy} {
		data, err := db.Record(table, id)
		if data != nil {
			return d.catalogue(id, data)
		}
		failures = errors.Join(failures, err)
	}
	if failures == nil {
		return nil, fmt.Errorf("%w: a list of tags is missing", store.ErrCorrupt)
	}
	return nil, failures
}

// sharing returns c with the pointers of earlier for the tags that are the same.
func (c *catalogue) sharing(earlier *catalogue) *catalogue {
	if earlier == nil {
		return c
	}
	byName := make(map[string]*tag.Info, len(earlier.tags))
	for _, info := range earlier.tags {
		byName[info.Name] = info
	}
	shared := &catalogue{id: c.id, tags: slices.Clone(c.tags), treatments: c.treatments, size: c.size}
	for place, info := range c.tags {
		if old := byName[info.Name]; old != nil && old.Equal(info) {
			shared.tags[place] = old
		}
	}
	return shared
}
