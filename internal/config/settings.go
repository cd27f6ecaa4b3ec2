package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
)

// Setting is an option's name and value, as CONFIG GET and SET carry them.
type Setting struct{ Name, Value string }

// defaultOptions is for looking options up, never for setting them.
var defaultOptions = sync.OnceValue(func() map[string]*option { return Default().index() })

// IsSecret reports whether the value of the named option must stay out of logs, SLOWLOG and MONITOR.
func IsSecret(name string) bool {
	o := defaultOptions()[strings.ToLower(name)]
	return o != nil && o.isSecret
}

// MainName returns the name of the option that is also called so, or name itself if there is none.
func MainName(name string) string {
	if o := defaultOptions()[strings.ToLower(name)]; o != nil {
		return o.name
	}
	return name
}

// Set carries out CONFIG SET: all of the settings, or none. local says whether
// the client came by loopback or the Unix socket. The error's text is Redis's
// reply, without "ERR ". The warnings are lines for the log.
func (l *Live) Set(settings []Setting, local bool) (warnings []string, err error) {
	if len(settings) == 0 {
		return nil, nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.Get().clone()
	if _, warnings, err = next.assignAll(settings, local); err != nil {
		return nil, err
	}
	if err := l.publishLocked(next); err != nil {
		return nil, setFailed(settings[0].Name, err)
	}
	return warnings, nil
}

// assignAll changes a configuration that is not published, and returns the option of each setting.
func (c *Config) assignAll(settings []Setting, local bool) (options []*option, warnings []string, err error) {
	if options, err = c.settable(settings, local); err != nil {
		return nil, nil, err
	}
	for i, o := range options {
		if err := o.assign(settings[i].Value); err != nil {
			return nil, nil, setFailed(settings[i].Name, err)
		}
		warning, err := o.admit()
		if err != nil {
			return nil, nil, setFailed(settings[i].Name, err)
		}
		if warning != "" {
			warnings = append(warnings, warning)
		}
	}
	return options, warnings, nil
}

// settable returns the option of each setting, if the client may change them all.
func (c *Config) settable(settings []Setting, local bool) ([]*option, error) {
	index := c.index()
	var options []*option
	for _, s := range settings {
		o := index[strings.ToLower(s.Name)]
		switch {
		case o == nil || o.isUnlisted:
			name := strings.NewReplacer("\r", " ", "\n", " ").Replace(shorten(s.Name))
			return nil, fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", name) //nolint:staticcheck // Redis's text
		case o.isProtected && !c.EnableProtectedConfigs.Allows(local):
			return nil, setFailed(s.Name, errors.New("can't set protected config"))
		case o.isFixed:
			return nil, setFailed(s.Name, errors.New("can't set immutable config"))
		case slices.Contains(options, o):
			return nil, setFailed(s.Name, errors.New("duplicate parameter"))
		}
		options = append(options, o)
	}
	return options, nil
}

func setFailed(name string, cause error) error {
	return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %w", name, cause)
}
