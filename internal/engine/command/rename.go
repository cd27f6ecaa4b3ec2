package command

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// A command that rename-command has renamed or disabled keeps its own name everywhere but in
// what clients send. So the log, ACL rules and statistics mean the same on every node.

// maxNewNameBytes bounds what is copied to look a new name up.
const maxNewNameBytes = 1024

// Rename makes clients call a command by a new name, or with "" by none. It comes before
// serving. An error does not repeat the new name, which may be a secret.
func (t *Table) Rename(name, newName string) error {
	spec := t.findForClient([]byte(name))
	if spec == nil || spec.Flags.Has(Internal) {
		if IsOmitted(strings.ToLower(name)) {
			return nil
		}
		return fmt.Errorf("there is no command %q", Echo([]byte(name)))
	}
	delete(t.newNames, strings.ToLower(name))
	spec.ownName = []byte(strings.ToUpper(spec.Name))
	switch {
	case newName == "":
		return nil
	case len(newName) > maxNewNameBytes:
		return fmt.Errorf("a name has at most %d bytes", maxNewNameBytes)
	case t.findForClient([]byte(newName)) != nil:
		return errors.New("the new name of " + string(spec.ownName) + " is that of another command")
	case t.newNames == nil:
		t.newNames = map[string]*Spec{}
	}
	t.newNames[strings.ToLower(newName)] = spec
	return nil
}

func (t *Table) findForClient(name []byte) *Spec {
	if spec := t.commands.find(name); spec != nil && spec.ownName == nil {
		return spec
	}
	if t.newNames == nil || len(name) > maxNewNameBytes {
		return nil
	}
	return t.newNames[strings.ToLower(string(name))]
}

// LookupLogged is Lookup for a command in a log. Redis logs a new name, so those count too.
func (t *Table) LookupLogged(args [][]byte) *Spec {
	if spec := t.commands.find(args[0]); spec != nil {
		return spec.narrow(args)
	}
	return t.Lookup(args)
}

// IsRenamed reports whether clients cannot call the command by its own name.
func (s *Spec) IsRenamed() bool {
	return s.ownName != nil || s.Parent != nil && s.Parent.ownName != nil
}

// restoreName keeps a new name out of the change log, MONITOR and SLOWLOG.
func (c *Call) restoreName() {
	if c.Spec.IsRenamed() {
		c.Args[0] = cmp.Or(c.Spec.Parent, c.Spec).ownName
	}
}
