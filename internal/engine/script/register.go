package script

import (
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
)

// registration is the arguments of redis.register_function.
type registration struct {
	program        Program
	name, callback lua.Value
}

func registerFunction(s *lua.State) int {
	loading := machineOf(s).registering
	if loading == nil {
		raise(s, "ERR redis.register_function can only be called on FUNCTION LOAD command")
	}
	r := registration{name: s.Arg(1), callback: s.Arg(2)}
	if s.Count() == 1 {
		r.readNamedArguments(s)
	} else if s.Count() != 2 {
		raise(s, "ERR wrong number of arguments to redis.register_function")
	}
	name, _ := s.ToText(r.name)
	const programBytes = 256
	s.Charge(programBytes + len(name.Text()) + len(r.program.Description))
	r.program.Name = strings.Clone(name.Text())
	switch {
	case !name.IsString():
		raise(s, "ERR first argument to redis.register_function must be a string")
	case r.callback.Function() == nil:
		raise(s, "ERR second argument to redis.register_function must be a function")
	case !validName(r.program.Name):
		raise(s, "ERR Library "+nameRule)
	case !loading.callbacks[r.program.Name].IsNil():
		raise(s, "ERR Function already exists in the library")
	}
	s.Spend(commandSteps + len(r.program.Name))
	s.Keep(r.callback)
	loading.callbacks[r.program.Name] = r.callback
	loading.programs = append(loading.programs, &r.program)
	return 0
}

func (r *registration) readNamedArguments(s *lua.State) {
	named := s.Arg(1).Table()
	if named == nil {
		raise(s, "ERR calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	require := func(holds bool, mistake string) {
		if !holds {
			raise(s, "ERR "+mistake)
		}
	}
	r.name = lua.Nil
	for key, value := range s.Entries(named) {
		require(key.IsText(), "named argument key given to redis.register_function is not a string")
		switch key := key.Text(); {
		case strings.EqualFold(key, "function_name"):
			require(value.IsText(), "function_name argument given to redis.register_function must be a string")
			r.name = value
		case strings.EqualFold(key, "callback"):
			require(value.Function() != nil, "callback argument given to redis.register_function must be a function")
			r.callback = value
		case strings.EqualFold(key, "description"):
			text, isText := s.ToText(value)
			require(isText, "description argument given to redis.register_function must be a string")
			r.program.Description = lineOf(text)
		case strings.EqualFold(key, "flags"):
			require(value.Table() != nil, "flags argument to redis.register_function must be a table representing function flags")
			r.readFlags(s, value.Table())
		default:
			raise(s, "ERR unknown argument given to redis.register_function")
		}
	}
	require(!r.name.IsNil(), "redis.register_function must get a function name argument")
	require(!r.callback.IsNil(), "redis.register_function must get a callback argument")
}

func (r *registration) readFlags(s *lua.State, names *lua.Table) {
	for _, name := range s.Entries(names) {
		flag, known := flagNamed(name.Text())
		if !known {
			raise(s, "ERR unknown flag given")
		}
		r.program.Flags |= flag
	}
}
