package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"maps"
	"math/big"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const top = "../.."

// keyRow is one key in a table of the manual.
type keyRow struct{ heading, key string }

// documentedKeys returns the first word of each key's default in the manual.
func documentedKeys() map[keyRow]string {
	rows, heading, inTable := map[keyRow]string{}, "", false
	for line := range strings.Lines(contentOf(top + "/docs/configuration.md")) {
		cells := strings.Split(strings.NewReplacer("`", "", `"`, "").Replace(line), "|")
		switch {
		case strings.HasPrefix(line, "##"):
			heading = strings.Trim(line, "#` \n")
		case strings.HasPrefix(line, "| Key | Default |"):
			inTable = true
		case len(cells) == 1:
			inTable = false
		case inTable && cells[1] != "---":
			for key := range strings.SplitSeq(strings.TrimSpace(cells[1]), ", ") {
				rows[keyRow{heading, key}], _, _ = strings.Cut(strings.TrimSpace(cells[2]), " ")
			}
		}
	}
	return rows
}

// Each key has a row under the right heading, with its default, and each row is a key.
func TestEveryKeyIsDocumented(t *testing.T) {
	const inherited = "Inherited settings"
	deviceHeadings := []string{"[devices.NAME]", "[buses.NAME]", inherited}
	headings := map[string][]string{ // where the keys of a table may be described
		"":        {"Includes and variables"},
		"gateway": {"[gateway]"}, "history": {"[history]"}, "backup": {"[backup]"}, "web": {"[web]"}, "board": {"[board]"},
		"buses": {"[buses.NAME]"}, "groups": {"[groups.NAME]"}, "uplinks": {"[uplinks.NAME]"},
		"devices": deviceHeadings, "templates": deviceHeadings, "tags": {"Tags", inherited}, "defaults": {inherited},
	}
	rows := documentedKeys()
	unmatched := maps.Clone(rows)
	want := func(table, key, fallback string) {
		for _, heading := range headings[table] {
			if given, found := rows[keyRow{heading, key}]; found {
				if fallback != "" && given != fallback {
					t.Errorf("%s: the default of %s is %q, not %q", heading, key, fallback, given)
				}
				delete(unmatched, keyRow{heading, key})
				return
			}
		}
		t.Errorf("docs/configuration.md lacks %s of the table %q", key, table)
	}
	var visit func(keys []rule, table, prefix string)
	visit = func(keys []rule, table, prefix string) {
		for _, key := range keys {
			if key.check != nil || key.each != nil && table != "" {
				want(table, prefix+key.name, key.fallback)
			}
			switch {
			case key.each != nil:
				visit(key.each.keys, key.name, "")
			case table == "":
				visit(key.keys, key.name, "")
			default:
				visit(key.keys, table, prefix+key.name+".")
			}
		}
	}
	visit(schema.keys, "", "")
	for row := range unmatched {
		t.Errorf("%s: %s is documented, but is no key", row.heading, row.key)
	}
}

// madeUp is a source with an example as its main file, in which every other
// file that the example names exists and is fit for its key.
type madeUp struct {
	disk
	example     string
	certificate []byte // and its key
}

func (m madeUp) read(path string, limit int) ([]byte, error) {
	if data, err := m.disk.read(path, limit); err == nil && strings.HasSuffix(path, ".toml") {
		return data, nil
	}
	named := func(key string) bool {
		return regexp.MustCompile(key + `\s*=\s*"[^"]*` + regexp.QuoteMeta(filepath.Base(path))).MatchString(m.example)
	}
	switch {
	case named("(ca|cert|key)_file"):
		return m.certificate, nil
	case named("body_file"):
		return []byte("[{{#samples}}{{value}}{{/samples}}]"), nil
	case named("_file"):
		return []byte("sesame\n"), nil
	default:
		return nil, fs.ErrNotExist
	}
}

func selfSigned(t *testing.T) []byte {
	public, private, _ := ed25519.GenerateKey(nil)
	model := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, model, model, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err != nil || keyErr != nil {
		t.Fatal(err, keyErr)
	}
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
}

// TestEveryExampleLoads takes each ```toml block of the manual as a file of its own.
func TestEveryExampleLoads(t *testing.T) {
	block, variable := regexp.MustCompile("(?s)```toml\n(.*?)```"), regexp.MustCompile(`\$\{(serial|env:\w+)\}`)
	examples := map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md", "docs/*/*.toml", "packaging/*.toml"} {
		paths, _ := filepath.Glob(filepath.Join(top, pattern))
		for _, path := range paths {
			if strings.HasSuffix(path, ".toml") {
				examples[path] = contentOf(path)
			}
			for i, match := range block.FindAllStringSubmatch(contentOf(path), -1) {
				examples[fmt.Sprintf("%s, example %d", path, i+1)] = match[1]
			}
		}
	}
	if len(examples) < 5 {
		t.Fatalf("found only %d examples", len(examples))
	}
	certificate := selfSigned(t)
	for name, example := range examples {
		path, _ := filepath.Abs(name + ".toml")
		l := newLoader(madeUp{disk{map[string][]byte{path: []byte(example)}}, example, certificate})
		for _, match := range variable.FindAllStringSubmatch(example, -1) {
			l.variables[match[1]] = "x"
		}
		if _, err := l.load(path); err != nil {
			t.Error(err)
		}
	}
}
