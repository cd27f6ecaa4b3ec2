package script

import (
	"slices"

	"github.com/sluice/sluice/internal/engine/lua"
)

// This file tries to prove that a program touches no key but those that its caller declares.
// Such a program never waits for a key while it holds another, so any number of them can
// run at once. The proof has three parts:
//
//   - Every use of redis.call and redis.pcall is a call that the source shows.
//   - The table of keys is only read.
//   - In each of those calls, whatever the command takes for a key comes out of that table.
//
// Values are followed through local variables and the parameters of local functions. Any
// other way makes the proof fail, which costs only speed.

// CallSite is a command as the source writes it.
type CallSite struct {
	// Words are the arguments, starting with the command's name. One that is not a constant is empty.
	Words []string
	// IsKey says which of them are declared keys.
	IsKey []bool
	// IsOpen says that the last argument, a call or "...", stands for any number of its kind.
	IsOpen bool
}

// maxProofSteps bounds the work on one source.
const maxProofSteps = 200_000

type proof struct {
	outline *lua.Outline
	steps   int
	// keyTables are the terms whose value is the table of declared keys.
	keyTables map[*lua.Term]bool
}

func (r *Runner) provesOnlyDeclaredKeys(outline *lua.Outline) bool {
	if outline == nil || r.NamesOnlyKeys == nil {
		return false
	}
	p := proof{outline: outline, keyTables: map[*lua.Term]bool{}}
	p.bindParameters()
	for _, t := range outline.Terms {
		if t.Kind == lua.GlobalTerm && t.Text == "KEYS" {
			p.keyTables[t] = true
		}
	}
	for table := range p.keyTables {
		if !p.allUses(table, p.onlyReads) {
			return false
		}
	}
	for _, t := range outline.Terms {
		switch {
		case t.Kind != lua.GlobalTerm:
		case t.Text == "_G" || t.Text == "load" || t.Text == "loadstring":
			return false
		case (t.Text == redisTable || t.Text == valkeyTable) && !p.allUses(t, func(use *lua.Term) bool { return p.callsOnly(use, r.NamesOnlyKeys) }):
			return false
		}
	}
	return true
}

// allUses reports whether every place that a value can get to passes a test.
func (p *proof) allUses(value *lua.Term, test func(use *lua.Term) bool) bool {
	return p.follow(value, test, func(t *lua.Term) (*lua.Variable, []*lua.Term) {
		if t.Use != lua.Bound {
			return nil, nil
		}
		return t.Target, slices.DeleteFunc(slices.Clone(t.Target.Mentions), func(m *lua.Term) bool { return m.Use == lua.Assigned })
	})
}

// allSources reports whether every expression that a value can come from passes a test.
func (p *proof) allSources(value *lua.Term, test func(source *lua.Term) bool) bool {
	return p.follow(value, test, func(t *lua.Term) (*lua.Variable, []*lua.Term) {
		if t.Kind != lua.LocalTerm {
			return nil, nil
		}
		return t.Variable, t.Variable.Values
	})
}

// follow tests the terms at which the ways through variables end. through returns the
// variable that a term leads to, if any, and the terms on its other side.
func (p *proof) follow(start *lua.Term, test func(*lua.Term) bool, through func(*lua.Term) (*lua.Variable, []*lua.Term)) bool {
	seen := map[*lua.Variable]bool{}
	for pending := []*lua.Term{start}; len(pending) > 0; pending = pending[1:] {
		if pending[0] == nil || p.steps > maxProofSteps {
			return false
		}
		variable, next := through(pending[0])
		p.steps += 1 + len(next)
		if variable == nil && !test(pending[0]) {
			return false
		}
		if variable != nil && !seen[variable] {
			seen[variable], pending = true, append(pending, next...)
		}
	}
	return true
}

// isBuiltIn reports whether a term is surely a global such as "unpack", or with a field, "table.concat".
func (p *proof) isBuiltIn(t *lua.Term, global, field string) bool {
	return p.allSources(t, func(source *lua.Term) bool {
		if field == "" {
			return source.Kind == lua.GlobalTerm && source.Text == global
		}
		return source.Kind == lua.IndexTerm && source.Text == field && p.isBuiltIn(source.Of, global, "")
	})
}

// bindParameters makes the arguments of each function's calls the values of its parameters.
func (p *proof) bindParameters() {
	type binding struct {
		parameter *lua.Variable
		value     *lua.Term
		// isOnlyCallee says that the value goes nowhere else.
		isOnlyCallee bool
	}
	// Until it is bound, a parameter can be anything.
	for _, function := range p.outline.Terms {
		for _, parameter := range function.Parameters {
			parameter.Values = append(parameter.Values, nil)
		}
	}
	var bindings []binding
	for _, function := range p.outline.Terms {
		if len(function.Parameters) == 0 {
			continue
		}
		allKnown := p.allUses(function, func(use *lua.Term) bool {
			args, isOnlyCallee := p.argumentsAt(use, function)
			for i, parameter := range function.Parameters {
				var value *lua.Term
				if i < len(args) {
					value = args[i]
				}
				bindings = append(bindings, binding{parameter, value, isOnlyCallee})
			}
			p.steps += len(function.Parameters)
			return true
		})
		for _, parameter := range function.Parameters {
			if !allKnown {
				bindings = append(bindings, binding{parameter: parameter})
			}
		}
	}
	// The outline changes only now, so that no function's calls are sought in a half-made one.
	for _, function := range p.outline.Terms {
		for _, parameter := range function.Parameters {
			parameter.Values = parameter.Values[:len(parameter.Values)-1]
		}
	}
	for _, b := range bindings {
		b.parameter.Values = append(b.parameter.Values, b.value)
		if b.value != nil && b.isOnlyCallee {
			b.value.Use, b.value.Target = lua.Bound, b.parameter
		}
	}
}

// argumentsAt returns what a function is given at one of its uses, or nil if that is unknown.
func (p *proof) argumentsAt(use, function *lua.Term) (args []*lua.Term, isOnlyCallee bool) {
	if use.Use == lua.Called {
		return use.User.Args, p.allSources(use, func(source *lua.Term) bool { return source == function })
	}
	if use.Use == lua.Stored && use.Field == "callback" {
		use = use.User
	}
	if use.Use == lua.Passed && (p.isBuiltIn(use.User.Of, redisTable, "register_function") || p.isBuiltIn(use.User.Of, valkeyTable, "register_function")) {
		keys := &lua.Term{Kind: lua.TableTerm}
		p.keyTables[keys] = true
		return []*lua.Term{keys}, true
	}
	return nil, false
}

// onlyReads reports whether a use of a table surely leaves it as it is.
func (p *proof) onlyReads(use *lua.Term) bool {
	switch use.Use {
	case lua.Measured:
		return true
	case lua.Indexed:
		return use.User.Use != lua.Assigned
	case lua.Passed:
		call := use.User
		// pairs returns the table, which only a loop is known to leave alone.
		return call.Use == lua.Iterated && p.isIteration(call) || p.isBuiltIn(call.Of, "unpack", "") ||
			p.isBuiltIn(call.Of, "table", "concat") || p.isBuiltIn(call.Of, "table", "getn")
	}
	return false
}

func (p *proof) isIteration(call *lua.Term) bool {
	return call != nil && call.Kind == lua.CallTerm && (p.isBuiltIn(call.Of, "ipairs", "") || p.isBuiltIn(call.Of, "pairs", ""))
}

// isDeclaredKey reports whether a term is surely a declared key, or else nil.
func (p *proof) isDeclaredKey(t *lua.Term) bool {
	isKeyTable := func(table *lua.Term) bool {
		return p.allSources(table, func(source *lua.Term) bool { return p.keyTables[source] })
	}
	takesKeys := func(call *lua.Term) bool { return len(call.Args) > 0 && isKeyTable(call.Args[0]) }
	return p.allSources(t, func(source *lua.Term) bool {
		switch source.Kind {
		case lua.IndexTerm:
			return isKeyTable(source.Of)
		case lua.LoopValueTerm:
			return p.isIteration(source.Of) && takesKeys(source.Of)
		case lua.CallTerm:
			return p.isBuiltIn(source.Of, "unpack", "") && takesKeys(source)
		}
		return false
	})
}

// callsOnly reports whether a use of the redis table leads to no command but those that pass a test.
func (p *proof) callsOnly(use *lua.Term, test func(CallSite) bool) bool {
	if use.Use != lua.Indexed || use.User.Text == "" {
		return false
	}
	if field := use.User.Text; field != "call" && field != "pcall" {
		return true
	}
	return p.allUses(use.User, func(function *lua.Term) bool {
		call := function.User
		switch {
		case function.Use == lua.Called:
			return p.allSites(call.Args, call.IsOpen, test)
		case function.Use == lua.Passed && call.Args[0] == function && p.isBuiltIn(call.Of, "pcall", ""):
			return p.allSites(call.Args[1:], call.IsOpen, test)
		}
		return false
	})
}

// allSites tests a call once for each name that its command can have.
func (p *proof) allSites(args []*lua.Term, isOpen bool, test func(CallSite) bool) bool {
	if len(args) == 0 {
		return false
	}
	site := CallSite{Words: make([]string, len(args)), IsKey: make([]bool, len(args)), IsOpen: isOpen}
	for i, arg := range args {
		site.IsKey[i] = p.isDeclaredKey(arg)
		if arg != nil && arg.Kind == lua.StringTerm {
			site.Words[i] = arg.Text
		}
	}
	return p.allSources(args[0], func(name *lua.Term) bool {
		site.Words[0] = name.Text
		p.steps += len(args)
		return name.Kind == lua.StringTerm && test(site)
	})
}
