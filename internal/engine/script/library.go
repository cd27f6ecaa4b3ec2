package script

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// loadInstructions bounds a library's top-level code. A count, unlike a time,
	// gives the same verdict on a replica.
	loadInstructions = 20_000_000
	loadMemoryBytes  = 1 << 30
	// maxLoadedLibraries bounds what a machine keeps of libraries that may be gone.
	maxLoadedLibraries = 256

	nameRule = "names can only contain letters, numbers, or underscores(_) and must be at least one character long"
)

// Library is a compiled library of functions. It is immutable.
type Library struct {
	Name      string
	Source    string
	Functions []*Program

	code *lua.FunctionProto
}

// loadedLibrary is a library that has been run on one machine.
type loadedLibrary struct {
	library   *Library
	programs  []*Program
	callbacks map[string]*lua.LFunction
}

// CompileLibrary compiles a library and runs it to learn its functions. An error's
// text is the reply, without its code.
func (r *Runner) CompileLibrary(source string) (*Library, error) {
	name, body, err := parseMetadata(source)
	if err != nil {
		return nil, err
	}
	library := &Library{Name: name, Source: source}
	if library.code, err = compile(body, functionChunk); err != nil {
		return nil, fmt.Errorf("Error compiling function: %w", err)
	}
	m := r.take(&loadingHost{}, loadMemoryBytes)
	defer r.give(m)
	loaded, err := m.load(library)
	if err != nil {
		return nil, err
	}
	if library.Functions = loaded.programs; len(loaded.programs) == 0 {
		return nil, errors.New("No functions registered")
	}
	return library, nil
}

func parseMetadata(source string) (name, body string, err error) {
	end := strings.IndexByte(source, '\n')
	if !strings.HasPrefix(source, "#!") {
		return "", "", errors.New("Missing library metadata")
	} else if end < 0 {
		return "", "", errors.New("Invalid library metadata")
	}
	words, named := strings.Fields(source[:end]), false
	for _, word := range words[1:] {
		if len(word) < 5 || !strings.EqualFold(word[:5], "name=") {
			return "", "", fmt.Errorf("Invalid metadata value given: %s", word)
		} else if named {
			return "", "", errors.New("Invalid metadata value, name argument was given multiple times")
		}
		name, named = word[5:], true
	}
	switch engine := words[0][2:]; {
	case !named:
		return "", "", errors.New("Library name was not given")
	case !validName(name):
		return "", "", errors.New("Library " + nameRule)
	case !strings.EqualFold(engine, "lua"):
		return "", "", fmt.Errorf("Engine '%s' not found", engine)
	}
	return name, source[end:], nil
}

func validName(name string) bool {
	return name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_") == ""
}

// load runs a library on this machine, unless that has been done.
func (m *machine) load(library *Library) (loadedLibrary, error) {
	if loaded := m.functions[library.Name]; loaded.library == library {
		return loaded, nil
	}
	m.registering = &loadedLibrary{library: library, callbacks: map[string]*lua.LFunction{}}
	defer func() { m.registering = nil }()
	m.state.Push(m.enter)
	m.state.Push(m.state.NewFunctionFromProto(library.code))
	if failure := callGuarded(m.state, 0); failure != nil {
		return loadedLibrary{}, errors.New("Error registering functions: " + m.errorText(failure))
	}
	loaded := *m.registering
	for _, function := range library.Functions {
		if loaded.callbacks[function.Name] == nil {
			return loadedLibrary{}, fmt.Errorf("library %s does not register the same functions each time it runs", library.Name)
		}
	}
	if len(m.functions) >= maxLoadedLibraries {
		clear(m.functions)
	}
	m.functions[library.Name] = loaded
	return loaded, nil
}

func (m *machine) registerFunction(L *lua.LState) int {
	if m.registering == nil {
		return raise(L, "ERR redis.register_function can only be called on FUNCTION LOAD command")
	}
	program := &Program{library: m.registering.library}
	name, callback := L.Get(1), L.Get(2)
	if L.GetTop() == 1 {
		named, ok := name.(*lua.LTable)
		if !ok {
			return raise(L, "ERR calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
		}
		name, callback = named.RawGetString("function_name"), named.RawGetString("callback")
		if objection := readNamedArguments(named, program); objection != "" {
			return raise(L, "ERR "+objection)
		}
	} else if L.GetTop() != 2 {
		return raise(L, "ERR wrong number of arguments to redis.register_function")
	}
	function, isFunction := callback.(*lua.LFunction)
	program.Name = lua.LVAsString(name)
	switch {
	case name.Type() != lua.LTString:
		return raise(L, "ERR first argument to redis.register_function must be a string")
	case !isFunction:
		return raise(L, "ERR second argument to redis.register_function must be a function")
	case !validName(program.Name):
		return raise(L, "ERR Library "+nameRule)
	case m.registering.callbacks[program.Name] != nil:
		return raise(L, "ERR Function already exists in the library")
	}
	m.registering.callbacks[program.Name] = function
	m.registering.programs = append(m.registering.programs, program)
	return 0
}

func readNamedArguments(named *lua.LTable, program *Program) (objection string) {
	named.ForEach(func(key, value lua.LValue) {
		flags, isTable := value.(*lua.LTable)
		switch key := key.String(); {
		case key == "function_name" || key == "callback":
		case key == "description" && value.Type() == lua.LTString:
			program.Description = value.String()
		case key == "flags" && isTable:
			flags.ForEach(func(_, name lua.LValue) {
				if flag, known := flagNamed(name.String()); known {
					program.Flags |= flag
				} else {
					objection = "unknown flag given"
				}
			})
		default:
			objection = "unknown argument given to redis.register_function"
		}
	})
	return objection
}

// loadingHost serves a library's top-level code, which may run no command.
type loadingHost struct{ instructions int }

func (*loadingHost) Call([][]byte, int) resp.Reply  { panic("script: a command while loading") }
func (*loadingHost) Permits([][]byte) (bool, error) { return false, nil }
func (*loadingHost) Log(slog.Level, string)         {}

func (h *loadingHost) Interrupted() error {
	if h.instructions += instructionsPerCheck; h.instructions > loadInstructions {
		return errors.New("FUNCTION LOAD timeout")
	}
	return nil
}
