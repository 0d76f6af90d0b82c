package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"pollard/internal/config"
)

// unreadable is the error for a file named in a call that cannot be opened.
func unreadable(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = fmt.Errorf("cannot read %s: %w", failed.Path, failed.Err)
	}
	return invalid(err)
}

// loadConfig returns the configuration as its files stand now.
func (a *app) loadConfig() (*config.Config, error) { return config.Load(a.configPath()) }

// usableConfig is loadConfig for commands that must work when the files do not:
// it falls back on the last configuration that ran, and says so.
func (a *app) usableConfig() (*config.Config, error) {
	c, failure := a.loadConfig()
	if failure == nil {
		return c, nil
	}
	c, err := config.LoadLastGood(a.configPath())
	if err != nil {
		return nil, failure
	}
	first, _, _ := strings.Cut(failure.Error(), "\n")
	a.complain(fmt.Sprintf("warning: %s\nUsing the last configuration that worked; see `pollard check`.", first))
	return c, nil
}
