package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"math/big"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const top = "../.."

func TestEveryKeyIsDocumented(t *testing.T) {
	page := contentOf(top + "/docs/configuration.md")
	var visit func(r *rule, path string)
	visit = func(r *rule, path string) {
		if r.each != nil {
			visit(r.each, path+"NAME.")
		}
		for i, key := range r.keys {
			if !regexp.MustCompile("`\\[?" + key.name + "[`.\\]]").MatchString(page) {
				t.Errorf("docs/configuration.md lacks %s%s", path, key.name)
			}
			visit(&r.keys[i], path+key.name+".")
		}
	}
	visit(&schema, "")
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
