package servercmd

import "github.com/sluice/sluice/internal/engine/command"

// moduleSpecs are there for the tools that ask which modules a server has, and for ACL rules.
func moduleSpecs() []command.Spec {
	const (
		lists   = command.Admin | command.NoScript
		changes = lists | command.NoAsyncLoading
		summary = "Is refused: there are no modules."
	)
	refuse := func(c *command.Call) { c.Out.Error("ERR Sluice cannot load modules") }
	return []command.Spec{
		{Name: "module|list", Arity: 2, Flags: lists, Run: func(c *command.Call) { c.Out.Array(0) }, Summary: "Lists the modules, of which there are none."},
		{Name: "module|load", Arity: -3, Flags: changes, Run: refuse, Summary: summary},
		{Name: "module|loadex", Arity: -3, Flags: changes, Run: refuse, Summary: summary},
		{Name: "module|unload", Arity: 3, Flags: changes, Run: refuse, Summary: summary},
	}
}
