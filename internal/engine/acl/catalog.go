// Package acl keeps Redis's ACL users and decides what each may do.
//
// A user's rules are an immutable value that a change replaces, so a check takes
// no lock. Passwords are kept only as SHA-256 hashes, and no error repeats one.
package acl

import (
	"slices"
	"strings"
)

// Command is what rules need to know of a command.
type Command struct {
	Name       string // in lower case; "config|get" for a subcommand
	Categories []string
}

// Catalog is what rules can name.
type Catalog struct {
	// Commands includes subcommands. A Request names one by its index.
	Commands []Command
	// Categories are the names that +@ and -@ take, besides "all".
	Categories []string
	// IsOmitted, if set, knows the subjects that a rule may name though the server lacks them.
	IsOmitted func(subject string) bool
}

// InCategory returns the names of the commands in a category.
func (c Catalog) InCategory(category string) []string {
	var names []string
	for _, command := range c.Commands {
		if command.selectedBy("@" + category) {
			names = append(names, command.Name)
		}
	}
	return names
}

// selectedBy reports whether a rule's subject, such as "@read" or "config", covers c.
func (c Command) selectedBy(subject string) bool {
	if category, ok := strings.CutPrefix(subject, "@"); ok {
		return category == "all" || slices.Contains(c.Categories, category)
	}
	return covers(subject, c.Name)
}

// covers reports whether name is parent or one of its subcommands.
func covers(parent, name string) bool {
	rest, ok := strings.CutPrefix(name, parent)
	return ok && (rest == "" || rest[0] == '|')
}

func (c Catalog) index(name string) int {
	return slices.IndexFunc(c.Commands, func(command Command) bool { return command.Name == name })
}

func (c Catalog) isContainer(name string) bool {
	return slices.ContainsFunc(c.Commands, func(command Command) bool { return strings.HasPrefix(command.Name, name+"|") })
}
