// Package info collects the fields of INFO from the parts of a node.
package info

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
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

// rendering is the working memory of Render. Monitors ask often, so it is reused.
type rendering struct {
	fields Fields
	text   []byte
}

var renderings = sync.Pool{New: func() any { return new(rendering) }}

// Render returns the reply to INFO with the given arguments.
func (r *Registry) Render(names ...string) string {
	work := renderings.Get().(*rendering)
	defer renderings.Put(work)
	text := work.text[:0]
	for _, section := range r.sections() {
		if !section.selectedBy(names) {
			continue
		}
		if len(text) > 0 {
			text = append(text, "\r\n"...)
		}
		text = append(append(append(text, "# "...), section...), "\r\n"...)
		work.fields = work.fields[:0]
		r.collect(section, &work.fields)
		for _, field := range work.fields {
			text = append(append(text, field.Name...), ':')
			text = append(append(text, field.Value...), "\r\n"...)
		}
	}
	work.text = text
	return string(text)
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

// Field is one line of INFO.
type Field struct{ Name, Value string }

// Fields is the body of a section.
type Fields []Field

// Get returns the value of the named field, or "".
func (f Fields) Get(name string) string {
	if i := slices.IndexFunc(f, func(field Field) bool { return field.Name == name }); i >= 0 {
		return f[i].Value
	}
	return ""
}

var (
	nameCleaner  = strings.NewReplacer("\r", "_", "\n", "_", ":", "_", "#", "_")
	valueCleaner = strings.NewReplacer("\r", " ", "\n", " ")
)

// Text adds a field. Characters that would break out of the name or the line are replaced.
func (f *Fields) Text(name, value string) {
	*f = append(*f, Field{nameCleaner.Replace(name), valueCleaner.Replace(value)})
}

// Textf is Text with formatting.
func (f *Fields) Textf(name, format string, args ...any) { f.Text(name, fmt.Sprintf(format, args...)) }

// Int adds a whole number.
func (f *Fields) Int(name string, value int64) { f.number(name, strconv.FormatInt(value, 10)) }

// Float adds a number with two decimals.
func (f *Fields) Float(name string, value float64) {
	f.number(name, strconv.FormatFloat(value, 'f', 2, 64))
}

func (f *Fields) number(name, digits string) {
	*f = append(*f, Field{nameCleaner.Replace(name), digits})
}

// Bool adds 1 or 0.
func (f *Fields) Bool(name string, value bool) {
	if value {
		f.Int(name, 1)
	} else {
		f.Int(name, 0)
	}
}

// SecondsSince adds the whole seconds since an event, or -1 if then is zero.
func (f *Fields) SecondsSince(name string, then time.Time) {
	if then.IsZero() {
		f.Int(name, -1)
	} else {
		f.Int(name, int64(time.Since(then)/time.Second))
	}
}

// Bytes adds a size, and beside it name_human, such as 1.50M.
func (f *Fields) Bytes(name string, size int64) {
	f.Int(name, size)
	f.Text(name+"_human", HumanBytes(size))
}

// HumanBytes writes a size as Redis does.
func HumanBytes(size int64) string {
	if size < 1024 {
		return strconv.FormatInt(size, 10) + "B"
	}
	scaled, units := float64(size)/1024, "KMGTP"
	for scaled >= 1024 && len(units) > 1 {
		scaled, units = scaled/1024, units[1:]
	}
	return strconv.FormatFloat(scaled, 'f', 2, 64) + units[:1]
}
