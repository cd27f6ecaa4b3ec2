// Package info collects the fields of INFO from the parts of a node.
package info

import (
	"slices"
	"strings"
	"sync"
)

// Section is a heading in INFO.
type Section string

// Redis's sections. A Section with any other name follows them.
const (
	Server       Section = "Server"
	Clients      Section = "Clients"
	Memory       Section = "Memory"
	Persistence  Section = "Persistence"
	Stats        Section = "Stats"
	Replication  Section = "Replication"
	CPU          Section = "CPU"
	Modules      Section = "Modules"
	Commandstats Section = "Commandstats"
	Errorstats   Section = "Errorstats"
	Latencystats Section = "Latencystats"
	Cluster      Section = "Cluster"
	Keyspace     Section = "Keyspace"
)

var redisOrder = []Section{
	Server, Clients, Memory, Persistence, Stats, Replication, CPU, Modules,
	Commandstats, Errorstats, Latencystats, Cluster, Keyspace,
}

// Registry knows who reports what. The zero value is ready, and its methods are
// safe for concurrent use.
type Registry struct {
	mu        sync.Mutex // not held while a reporter or a reset runs
	reporters []reporter
	resets    []func()
	// order is nil until there is a section that Redis lacks.
	order []Section
}

type reporter struct {
	section Section
	report  func(*Fields)
}

// Add makes report contribute to a section, after those added before it. It runs
// on the asking client's goroutine, so it must be quick and safe for concurrent use.
func (r *Registry) Add(section Section, report func(*Fields)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reporters = append(r.reporters, reporter{section, report})
	if order := r.sectionsLocked(); !slices.Contains(order, section) {
		r.order = append(slices.Clip(order), section)
	}
}

// OnReset makes CONFIG RESETSTAT call reset.
func (r *Registry) OnReset(reset func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.resets = append(r.resets, reset)
}

// Reset carries out CONFIG RESETSTAT.
func (r *Registry) Reset() {
	r.mu.Lock()
	resets := r.resets
	r.mu.Unlock()
	for _, reset := range resets {
		reset()
	}
}

func (r *Registry) snapshot() []reporter {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.reporters
}

// Collect returns the fields of one section.
func (r *Registry) Collect(section Section) Fields {
	var fields Fields
	r.collect(section, &fields)
	return fields
}

func (r *Registry) collect(section Section, fields *Fields) {
	for _, reporter := range r.snapshot() {
		if reporter.section == section {
			reporter.report(fields)
		}
	}
}

// Render replaces text by the reply to INFO with the given arguments.
func (r *Registry) Render(text *Fields, names ...string) {
	*text = (*text)[:0]
	for _, section := range r.sections() {
		if !section.selectedBy(names) {
			continue
		}
		if len(*text) > 0 {
			*text = append(*text, lineEnd...)
		}
		*text = append(append(append(*text, "# "...), section...), lineEnd...)
		r.collect(section, text)
	}
}

func (r *Registry) sections() []Section {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sectionsLocked()
}

func (r *Registry) sectionsLocked() []Section {
	if r.order == nil {
		return redisOrder
	}
	return r.order
}

func (s Section) selectedBy(names []string) bool {
	named := func(want string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, want) })
	}
	isDefault := s != Commandstats && s != Latencystats
	return named(string(s)) || named("all") || named("everything") || (isDefault && (len(names) == 0 || named("default")))
}
