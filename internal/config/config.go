package config

//go:generate go test -run TestReferenceIsCurrent -update

import (
	"fmt"
	"io"
	"maps"
	"path/filepath"
)

// Config holds the value of every option. Once it is published through [Live],
// neither it nor its slices may be changed.
type Config struct {
	Network
	Limits
	Security
	TLS
	Logging
	Memory
	Scripting
	Persistence
	Replication
	Cluster
	Migration

	sources Sources
	// fieldless holds the text of the options that have no field, by name.
	fieldless map[string]string
}

// area is a group of options under one heading in the help and the docs.
type area struct {
	title   string
	options []option
}

// areas returns the option table, bound to the fields of c.
func (c *Config) areas() []area {
	return []area{
		{"Network", c.Network.options()},
		{"Limits", c.Limits.options()},
		{"Security", c.Security.options()},
		{"TLS", c.TLS.options()},
		{"Logging", c.Logging.options()},
		{"Memory and keys", c.Memory.options()},
		{"Scripts and notifications", c.Scripting.options()},
		{"Persistence", c.Persistence.options()},
		{"Replication", c.Replication.options()},
		{"Cluster", c.Cluster.options()},
		{"Migration", c.Migration.options()},
		{"Other Redis directives", c.redisOnlyOptions()},
	}
}

// index returns the options of c by every name that they go by.
func (c *Config) index() map[string]*option {
	index := map[string]*option{}
	for _, a := range c.areas() {
		for i := range a.options {
			o := &a.options[i]
			index[o.name] = o
			for _, alias := range o.aliases {
				index[alias] = o
			}
		}
	}
	return index
}

// Default returns the configuration of a standalone node with no option set.
func Default() *Config {
	c := &Config{fieldless: map[string]string{}}
	for _, a := range c.areas() {
		for _, o := range a.options {
			if err := o.assign(o.initial); err != nil {
				panic(fmt.Sprintf("config: default %q of %s: %v", o.initial, o.name, err))
			}
		}
	}
	return c
}

// File returns the absolute path of the configuration file, or "" if there is none.
func (c *Config) File() string { return c.sources.File }

// Path resolves a file name from an option against dir. Redis changes its
// working directory instead, which a node inside another program cannot do.
func (c *Config) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.Dir, name)
}

// clone shares slices with c: options replace them and never write into them.
func (c *Config) clone() *Config {
	next := *c
	next.fieldless = make(map[string]string, len(c.fieldless))
	maps.Copy(next.fieldless, c.fieldless)
	return &next
}

// Sources names where a configuration comes from. Each overrides those before it: File,
// Input, Environ and Args.
type Sources struct {
	File    string    // path of a redis.conf, or ""
	Input   io.Reader // more of the same, such as standard input, or nil
	Args    []string  // --name value ..., as redis-server takes them
	Environ []string  // NAME=value; only SLUICE_* is read
}
