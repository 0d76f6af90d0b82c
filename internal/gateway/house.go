package gateway

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"pollard/board"
	"pollard/internal/atomicfile"
	"pollard/internal/config"
	"pollard/internal/events"
	"pollard/internal/paths"
	"pollard/internal/survey"
)

const (
	nameFile     = "name" // in the data directory
	namePatience = 2 * time.Second
	choreRetry   = 2 * time.Second
	saveRetries  = time.Minute
	restPerTry   = 20 // times as long as it took to read a broken file, which may be large
)

// Name returns what a configuration's gateway is called: the name it is given,
// or else the host's name at its first start. A later change of the host's name
// must not make its history another gateway's.
func Name(cfg *config.Config) string {
	if cfg.Gateway.Name != "" {
		return cfg.Gateway.Name
	}
	host, _ := os.Hostname()
	return cmp.Or(rememberedName(cfg.Gateway.DataDir), host, "pollard")
}

// rememberedName returns "" if there is none, or if the card is too slow to say:
// polling must start all the same, and keepHouse looks again.
func rememberedName(dir string) string {
	if dir == "" {
		return ""
	}
	read := make(chan []byte, 1)
	go func() {
		content, _ := os.ReadFile(filepath.Join(dir, nameFile))
		read <- content
	}()
	select {
	case content := <-read:
		return strings.TrimSpace(string(content))
	case <-time.After(namePatience):
		return ""
	}
}

// keepHouse does what needs the card, and so may have to wait or be tried
// again: it keeps the last good configuration and the name, and takes up a
// broken file once it is mended.
func (g *gateway) keepHouse(ctx context.Context) error {
	var saved *setup
	for {
		var again <-chan time.Time
		current := g.current.Load()
		if current.standIn {
			began := time.Now()
			g.tryTheFile(current)
			again = time.After(max(choreRetry, restPerTry*time.Since(began)))
		} else if current != saved && !g.options.Transient {
			if err := current.SaveLastGood(); err != nil {
				g.events.Add(events.Event{Topic: events.Config, Level: events.Warning, Code: "config-unsaved",
					Message: "no copy of the configuration is kept to fall back on: " + oneLine(err)})
				again = time.After(saveRetries)
			} else {
				saved = current
			}
		}
		if dir := current.Gateway.DataDir; dir != "" {
			survey.TakeEvents(dir, g.events)
		}
		if g.rememberName(current) != nil && again == nil { // the historian reports a failing card
			again = time.After(choreRetry)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-g.chores:
		case <-again:
		}
	}
}

// tryTheFile puts the configuration file in force, if it has become usable.
func (g *gateway) tryTheFile(current *setup) {
	path := paths.Config(g.options.Config)
	if path != current.path {
		g.move()
		return
	}
	cfg, err := config.Load(path)
	if err == nil && cfg.CheckWhole(func() *config.Config { return current.Config }) == nil {
		_, _ = g.reload("", "the file is usable again") // it reports its own failure
	}
}

func (g *gateway) rememberName(current *setup) error {
	dir := current.Gateway.DataDir
	if current.Gateway.Name != "" || dir == "" {
		return nil
	}
	if err := board.CheckMounted(dir); err != nil {
		return err
	}
	path := filepath.Join(dir, nameFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return atomicfile.Write(path, []byte(current.name+"\n"), 0o640)
	} else if err != nil {
		return err
	}
	if name := strings.TrimSpace(string(content)); name != "" && name != current.name { // the card came late
		g.rename(current, name)
	}
	return nil
}
