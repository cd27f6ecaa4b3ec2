package command

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Table is the set of commands. It is filled before serving, and only read after.
type Table struct {
	commands names
	// newNames are those that Rename has given.
	newNames map[string]*Spec
	all      []*Spec
}

// Register adds commands. A name that is already there is a bug, and panics.
func (t *Table) Register(specs ...Spec) {
	for _, spec := range specs {
		container, name, isSubcommand := strings.Cut(spec.Name, "|")
		if !isSubcommand {
			t.place(&t.commands, container, spec)
			continue
		}
		parent := t.container(container, &spec)
		sub := t.place(parent.subcommands, name, spec)
		if sub.Parent == nil {
			sub.Parent = parent
			parent.Subcommands = append(parent.Subcommands, sub)
			slices.SortFunc(parent.Subcommands, byName)
		}
	}
}

func byName(a, b *Spec) int { return cmp.Compare(a.Name, b.Name) }

// place adds a spec, or fills in the container or HELP that the table had made.
func (t *Table) place(in *names, name string, spec Spec) *Spec {
	placed := in.find([]byte(name))
	switch {
	case placed == nil:
		placed = &Spec{ID: len(t.all), stats: &stats{}}
		in.add(name, placed)
		t.all = append(t.all, placed)
	case placed.Run != nil && name != "help":
		panic(fmt.Sprintf("command: %s is registered twice", spec.Name))
	}
	spec.ID, spec.stats, spec.Parent = placed.ID, placed.stats, placed.Parent
	spec.Subcommands, spec.subcommands = placed.Subcommands, placed.subcommands
	spec.Categories |= impliedCategories(spec.Flags, spec.Categories)
	if k := spec.Keys; len(k) == 1 && spec.FindKeys == nil && k[0].positional() && k[0].Last == 0 && k[0].Index < max(spec.Arity, -spec.Arity) {
		spec.onlyKey = k[0].Index
	}
	*placed = spec
	return placed
}

func (t *Table) container(name string, member *Spec) *Spec {
	group := member.Group
	parent := t.commands.find([]byte(name))
	if parent == nil {
		parent = t.place(&t.commands, name, Spec{Name: name, Arity: -2, Group: group, Summary: "Groups the " + strings.ToUpper(name) + " subcommands."})
	}
	if parent.subcommands == nil {
		parent.subcommands = &names{}
		family := member.Categories & (CategoryConnection | CategoryKeyspace | CategoryStream | CategoryScripting)
		t.Register(Spec{Name: name + "|help", Arity: 2, Flags: Loading | Stale, Categories: family, Group: group, Summary: "Lists the subcommands.", Run: help})
	}
	return parent
}

func help(c *Call) {
	parent := c.Spec.Parent
	lines := []string{strings.ToUpper(parent.Name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"}
	for _, sub := range parent.Subcommands {
		if !sub.Flags.Has(Internal) {
			lines = append(lines, strings.ToUpper(sub.Name[len(parent.Name)+1:]), "    "+sub.Summary)
		}
	}
	c.Out.Array(len(lines))
	for _, line := range lines {
		c.Out.Simple(line)
	}
}

// Commands returns the commands that clients can use, without subcommands, by name.
func (t *Table) Commands() []*Spec {
	var top []*Spec
	for spec := range t.commands.specs() {
		if !spec.Flags.Has(Internal) && !spec.IsRenamed() {
			top = append(top, spec)
		}
	}
	slices.SortFunc(top, byName)
	return top
}

// All returns every command and subcommand, by ID.
func (t *Table) All() []*Spec { return t.all }

// Named returns the spec called "name" or "container|name", or nil.
func (t *Table) Named(name string) *Spec {
	container, sub, isSubcommand := strings.Cut(name, "|")
	spec := t.commands.find([]byte(container))
	switch {
	case !isSubcommand:
		return spec
	case spec == nil || spec.subcommands == nil:
		return nil
	}
	return spec.subcommands.find([]byte(sub))
}

// Lookup returns the command or subcommand that a client's args name, or nil. It does
// not check the arity.
func (t *Table) Lookup(args [][]byte) *Spec { return t.findForClient(args[0]).narrow(args) }

// narrow goes from a container, which may be nil, to the subcommand that args name.
func (s *Spec) narrow(args [][]byte) *Spec {
	if s != nil && s.subcommands != nil && len(args) > 1 {
		return s.subcommands.find(args[1])
	}
	return s
}

func (t *Table) unknownError(args [][]byte) string {
	if parent := t.findForClient(args[0]); parent != nil && parent.subcommands != nil && len(args) > 1 {
		return fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", Echo(args[1]), strings.ToUpper(parent.Name))
	}
	var shown []byte
	for _, arg := range args[1:] {
		if len(shown) >= maxEchoBytes {
			break
		}
		text := Echo(arg)
		shown = fmt.Appendf(shown, "'%s' ", text[:min(len(text), maxEchoBytes-len(shown))])
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", Echo(args[0]), shown)
}
