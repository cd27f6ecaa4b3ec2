package scriptcmd

import (
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/internal/redis/resp"
)

// finder returns the program that a call names, or an error reply.
type finder func(c *command.Call) (*script.Program, string)

func (f *family) evalSpecs() []command.Spec {
	spec := func(name string, find finder, summary string) command.Spec {
		flags, access := command.NoScript|command.Stale|command.SkipMonitor|command.NoMandatoryKeys, command.RW|command.Access|command.Update
		if strings.HasSuffix(name, "_ro") {
			flags, access = flags|command.ReadOnly, command.RO|command.Access
		} else {
			flags |= command.MayReplicate
		}
		return command.Spec{
			Name: name, Arity: -3, Flags: flags, Keys: []command.KeySpec{command.CountedKeys(2, access)}, Summary: summary,
			Plan: func(c *command.Call, plan *command.Plan) { planScript(c, plan, find) },
			Run:  func(c *command.Call) { f.eval(c, find) },
		}
	}
	return []command.Spec{
		spec("eval", f.findSource, "Runs a Lua script."),
		spec("eval_ro", f.findSource, "Runs a Lua script that may not write."),
		spec("evalsha", f.findCached, "Runs a cached script by its SHA-1."),
		spec("evalsha_ro", f.findCached, "Runs a cached script that may not write."),
		spec("fcall", f.findFunction, "Runs a function of a library."),
		spec("fcall_ro", f.findFunction, "Runs a function that is declared not to write."),
	}
}

func (f *family) findSource(c *command.Call) (*script.Program, string) {
	return f.scripts.add(c.Args[1], false, cacheLimit(c))
}

func (f *family) findCached(c *command.Call) (*script.Program, string) {
	if program := f.scripts.find(c.Args[1]); program != nil {
		return program, ""
	}
	return nil, "NOSCRIPT No matching script. Please use EVAL."
}

func (f *family) findFunction(c *command.Call) (*script.Program, string) {
	current := f.currentCatalog(c)
	program := current.function(string(c.Args[1]))
	if program == nil {
		program = current.function(strings.ToLower(string(c.Args[1])))
	}
	if program != nil {
		return program, ""
	}
	for _, library := range current.all() {
		if library.mistake != nil {
			return nil, fmt.Sprintf("ERR Function not found. The stored library '%s' cannot be used: %v", library.Name, library.mistake)
		}
	}
	return nil, "ERR Function not found"
}

// planScript chooses what a script holds, and admits one that declares flags as the
// command that they describe.
func planScript(c *command.Call, plan *command.Plan, find finder) {
	plan.MayRunLong = true
	program, _ := find(c)
	plan.Long = plan.Long || program == nil // the run looks for it again, which may mean compiling
	switch {
	case program != nil && program.UsesOnlyDeclaredKeys():
		// With no keys this holds nothing, but still gives the script a transaction.
		plan.WholeSlots = plan.WholeSlots || len(plan.Keys) == 0
	case c.Config().ClusterEnabled:
		plan.WholeSlots = true
	default:
		plan.Serial = true
	}
	if program == nil || program.Flags.Has(script.Undeclared) {
		return
	}
	if !program.Flags.Has(script.AllowStale) {
		plan.Flags &^= command.Stale
	}
	switch {
	case program.Flags.Has(script.NoWrites):
		plan.Flags = plan.Flags&^command.MayReplicate | command.ReadOnly
	case plan.Flags.Has(command.ReadOnly):
	case program.Flags.Has(script.AllowOOM):
		plan.Flags |= command.Write
	default:
		plan.Flags |= command.Write | command.DenyOOM
	}
}

func (f *family) eval(c *command.Call, find finder) {
	program, objection := find(c)
	keyCount, isNumber := resp.ParseInt(c.Args[2])
	readOnly := c.Spec.Flags.Has(command.ReadOnly)
	switch isFunction := strings.HasPrefix(c.Spec.Name, "fcall"); {
	case isFunction && program == nil:
	case isFunction && !isNumber:
		objection = "ERR Bad number of keys provided"
	case !isNumber:
		objection = command.ErrNotInteger
	case keyCount > int64(len(c.Args)-3):
		objection = "ERR Number of keys can't be greater than number of args"
	case keyCount < 0:
		objection = "ERR Number of keys can't be negative"
	case program == nil:
	case program.Flags.Has(script.NoCluster) && c.Config().ClusterEnabled:
		objection = "ERR Can not run script on cluster, 'no-cluster' flag is set."
	case readOnly && !program.Flags.Has(script.NoWrites|script.Undeclared):
		objection = "ERR Can not execute a script with write flag using *_ro command."
	}
	if objection != "" {
		c.Out.Error(objection)
		return
	}
	keys := c.Args[3 : 3+keyCount]
	r := f.startRun(c, program, keys)
	defer r.finish()
	f.runner.Run(script.Request{
		Program: program, Keys: keys, Args: c.Args[3+keyCount:], Host: r,
		MemoryLimitBytes: memoryLimit(c), SharedLimitBytes: c.Keyspace().Plan().ScratchBytes,
	}, c.Out)
}
