package config

import (
	"errors"
	"slices"
	"strings"
)

// ownOptions can change while a node runs, but describe that node alone. So do those
// of TLS, and those that announce an address.
var ownOptions = []string{"process-memory-limit", "replica-priority", "cluster-replica-no-failover", "cluster-level-limit", "disable-thp"}

// isShareable reports whether one value of the option can suit all nodes of a cluster.
func (o option) isShareable() bool {
	isOwn := slices.Contains(ownOptions, o.name) || strings.HasPrefix(o.name, "tls-") || strings.Contains(o.name, "-announce")
	return !isOwn && !o.isFixed && !o.isProtected && !o.isUnlisted
}

// Share checks settings as CONFIG SET would, for all nodes of a cluster, and changes
// nothing. It returns them by their main names, with the values as CONFIG GET gives them.
func (c *Config) Share(settings []Setting) (shared []Setting, warnings []string, err error) {
	for _, s := range settings {
		if o := defaultOptions()[strings.ToLower(s.Name)]; o != nil && !o.isUnlisted && !o.isShareable() {
			return nil, nil, setFailed(s.Name, errors.New("this option belongs to one machine, or is read only at the start; set it on each node"))
		}
	}
	options, warnings, err := c.clone().assignAll(settings, false)
	for _, o := range options {
		shared = append(shared, Setting{o.name, o.format()})
	}
	return shared, warnings, err
}

// Shared returns, by name, the options that the nodes of a cluster should agree on. It
// leaves out secrets, and options that have no effect.
func (c *Config) Shared() map[string]string {
	values := map[string]string{}
	for _, a := range c.areas() {
		for _, o := range a.options {
			if o.isShareable() && !o.isSecret && o.class == classActive {
				values[o.name] = o.format()
			}
		}
	}
	return values
}

// HasBusSecret reports whether a node must prove who it is before it may use the bus.
func (c *Config) HasBusSecret() bool { return c.ClusterSecret != "" || c.TLSCluster }
