// Package config turns the configuration's files into the options of each
// stage, and changes those files on a technician's behalf.
//
// Loading has three steps. The files are read and merged into one tree. Each
// value is held against the schema and marked Broken if it fails. Then the
// options are built, which finds the mistakes that take two settings to see.
// Every step goes on after an error, so that all are reported at once.
package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"pollard/board"
	"pollard/historian"
	"pollard/internal/clock"
	"pollard/internal/config/document"
	"pollard/poller"
	"pollard/uplink"
)

// Config is a valid configuration, with defaults filled in and paths absolute.
type Config struct {
	Path     string
	Hash     string // of all Files' content
	Files    []File // all that was read, the main file first
	Warnings []Problem

	Gateway Gateway
	Devices Devices // in the order written
	History historian.Limits
	Backup  Backup
	Uplinks []uplink.Options // in the order written
	Web     Web
	Board   Board

	variables map[string]string // what each ${...} stood for
}

// File is a file as it was read.
type File struct {
	Path   string `json:"path"`
	Data   []byte `json:"data"`
	Secret bool   `json:"-"` // it is a secret as a whole, such as a token or a key
}

// Gateway is the [gateway] table.
type Gateway struct {
	Name    string // empty if it is left to the host name
	DataDir string
	Clock   clock.Mode
}

// Backup is the [backup] table. Without Dir there are no scheduled backups.
type Backup struct {
	Dir      string
	Interval time.Duration
	Keep     int
}

// Web is the [web] table. Without Listen there is no listener.
type Web struct {
	Listen, Password, Token string
	Cert, Key               []byte // PEM
	Hosts                   []string
}

// Board is the [board] table. What is empty is off.
type Board struct {
	Watchdog, LED string
	Console       Console
}

// Console is the serial port on which the gateway offers its console.
type Console struct {
	Port     string
	Serial   board.Serial
	Password string
}

// Load reads the configuration at path. If the fault lies in the files, the
// error is Errors; if there is no file, it matches fs.ErrNotExist.
func Load(path string) (*Config, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	l := newLoader(disk{})
	l.frugal = true
	c, err := l.load(path)
	if err == nil && wasEmptied(c) {
		return nil, emptiedError(path)
	}
	return c, err
}

// LoadField is Load for only the tables that say what is polled and kept, which
// need nothing of the real site, such as its secrets. It also returns them merged.
func LoadField(path string) (Devices, *document.Node, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, nil, err
	}
	l := newLoader(disk{})
	whole, err := l.readMain(path)
	if err != nil {
		return nil, nil, err
	}
	l.root = &document.Node{Kind: whole.Kind, File: whole.File, Line: whole.Line}
	for _, table := range whole.Members() {
		if !slices.Contains([]string{"include", "gateway", "uplinks", "backup", "web", "board"}, table.Key) {
			l.root.Items = append(l.root.Items, table)
		}
	}
	c, err := l.build(path)
	if err != nil {
		return nil, nil, err
	}
	return c.Devices, l.root, nil
}

// loader holds the state of one Load.
type loader struct {
	reader
	problems
	root      *document.Node
	variables map[string]string
	recalled  map[string]string // variables to use where this process lacks them
	trace     *trace            // nil unless the settings are to be shown
	frugal    bool              // root is not needed afterwards, so each device's tags are dropped from it once built

	groups  map[string]*poller.Group
	lines   lines
	shared  shared
	scratch struct{ all, made []draft } // each device uses these again
	tags    int                         // so far
	effort  int                         // tags and template uses looked at so far
}

func newLoader(from source) *loader {
	l := &loader{variables: map[string]string{}, shared: shared{
		codecs:  map[pointKey]sharedCodec{},
		rules:   map[historian.Rules]*historian.Rules{},
		labels:  map[*document.Node]map[int64]string{},
		doubted: map[*document.Node]bool{},
	}}
	l.reader = reader{source: from, problems: &l.problems}
	return l
}

func (l *loader) load(path string) (*Config, error) {
	var err error
	if l.root, err = l.readMain(path); err != nil {
		return nil, err
	}
	return l.build(path)
}

// build turns the merged tree into options.
func (l *loader) build(path string) (*Config, error) {
	if !l.root.Is(document.Table) {
		return nil, l.errors.sorted(l.files)
	}
	l.checkTable(l.root, &schema, make(document.Path, 0, document.MaxDepth))
	if l.gaveUp() { // what seems to be missing may not have been read
		return nil, l.errors.sorted(l.files)
	}
	c := &Config{Path: path}
	c.Gateway, c.History, c.Backup = l.gateway(), l.history(), l.backup()
	c.Devices = l.devices()
	c.Uplinks = l.uplinks(c)
	c.Web, c.Board = l.web(), l.board()
	if len(l.errors) > 0 {
		return nil, l.errors.sorted(l.files)
	}
	c.Files, c.Hash, c.Warnings, c.variables = l.files, hash(l.files), l.warnings.sorted(l.files), l.variables
	return c, nil
}

func hash(files []File) string {
	sum := sha256.New()
	for _, file := range files {
		fmt.Fprintf(sum, "%d:", len(file.Data))
		sum.Write(file.Data)
	}
	return hex.EncodeToString(sum.Sum(nil)[:6])
}
