package gateway

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"pollard/historian"
	"pollard/internal/config"
	"pollard/internal/events"
	"pollard/internal/paths"
	"pollard/internal/text"
	"pollard/uplink"
)

const codeBroken events.Code = "config-broken"

// setup is a configuration in force. It does not change once it is applied.
type setup struct {
	*config.Config
	path string // of the file that should be in force
	name string // the gateway's
	// standIn is set while that file is unusable, and this is the last one that
	// worked or an empty one.
	standIn bool
	uplinks []*uplink.Uplink
}

// boot returns what to run at start, whatever state the file is in.
func (g *gateway) boot(path string) *setup {
	cfg, err := config.Load(path)
	lastGood := func() *config.Config { return g.lastGood(path) }
	if err == nil {
		err = cfg.CheckWhole(lastGood)
	}
	if err == nil {
		g.events.Clear(codeBroken, "", "")
		return &setup{Config: cfg, path: path, name: Name(cfg)}
	}
	cfg = lastGood()
	instead := "the last configuration that worked is running"
	next := "run `pollard check` and mend the file, or `pollard config undo`; it is then taken up by itself"
	if cfg == nil {
		if errors.Is(err, fs.ErrNotExist) {
			next = "run `pollard config init`"
		}
		instead = "nothing is polled"
		cfg = &config.Config{History: historian.Limits{CommitInterval: time.Minute, MaxSize: 1e6}}
	}
	first, more, _ := strings.Cut(err.Error(), "\n")
	if more != "" {
		first += " (and more)"
	}
	g.events.Raise(events.Alert{
		Topic: events.Service, Code: codeBroken, Message: instead + ": " + first,
		Next: next,
	})
	return &setup{Config: cfg, path: path, name: Name(cfg), standIn: true}
}

// lastGood returns the last configuration that worked, or nil. If the file is
// missing, its partition may be: then that of any usual place will do.
func (g *gateway) lastGood(path string) *config.Config {
	candidates := []string{path}
	if _, err := os.Stat(path); err != nil {
		candidates = paths.Configs(g.options.Config)
	}
	for _, candidate := range candidates {
		if cfg, err := config.LoadLastGood(candidate); err == nil {
			return cfg
		}
	}
	return nil
}

func (s *setup) summary() string {
	tags := 0
	for _, device := range s.Devices {
		tags += len(device.Tags)
	}
	return fmt.Sprintf("%s, %s and %s", text.Count(len(s.Devices), "device"), text.Count(tags, "tag"), text.Count(len(s.Uplinks), "uplink"))
}
