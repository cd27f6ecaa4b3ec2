package script

import (
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/lua/stdlib"
	"github.com/sluice/sluice/internal/engine/script/lualib"
)

var (
	nameGlobals = lua.Name("_G")
	nameKeys    = lua.Name("KEYS")
	nameArgs    = lua.Name("ARGV")
)

// The two names of the table through which a program reaches the server.
const redisTable, valkeyTable = "redis", "server"

// environment is what programs see. It is sealed, and all machines share it.
type environment struct {
	entries         []lua.Entry
	stringMetatable *lua.Table
	// functionGlobals are those of libraries. Each machine has its own for scripts, with KEYS and ARGV.
	functionGlobals *lua.Table
}

var sharedEnvironment = sync.OnceValue(func() *environment {
	standard := stdlib.New(func(s *lua.State) *stdlib.Random { return &machineOf(s).random })
	e := &environment{stringMetatable: standard.StringMetatable}
	server := lua.NewSealedTable(nil, redisEntries()...).Value()
	e.entries = slices.Concat(
		standard.Globals,
		lualib.Globals(func(s *lua.State) *lualib.JSONSettings { return &machineOf(s).json }),
		[]lua.Entry{lua.Func("pcall", protectedCall), {Name: redisTable, Value: server}, {Name: valkeyTable, Value: server}},
		[]lua.Entry{{Name: "os", Value: lua.NewSealedTable(nil, lua.Func("clock", processorSeconds)).Value()}},
	)
	e.functionGlobals = e.newGlobals()
	return e
})

// newGlobals returns a table of globals, with more names for Rebind to fill in.
func (e *environment) newGlobals(more ...lua.Value) *lua.Table {
	entries := slices.Clone(e.entries)
	for _, name := range append(more, nameGlobals) {
		entries = append(entries, lua.Entry{Name: name.Text(), Value: lua.Bool(false)})
	}
	globals := lua.NewSealedTable(lua.NewSealedTable(nil, lua.Func("__index", refuseMissingGlobal)), entries...)
	globals.Rebind(nameGlobals, globals.Value())
	return globals
}

func refuseMissingGlobal(s *lua.State) int {
	if s.Count() != 2 {
		s.Errorf("Wrong number of arguments to luaProtectedTableError")
	} else if !s.Arg(2).IsText() {
		s.Errorf("Second argument to luaProtectedTableError must be a string or number")
	}
	s.Errorf("Script attempted to access nonexistent global variable '%.1024s'", s.StringArg(2))
	return 0
}

// processorSeconds is os.clock: the time that the whole process has spent on a processor.
func processorSeconds(s *lua.State) int {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return s.Return(lua.Number(time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()))
}

// protectedCall is pcall. Scripts written before Redis 7 expect a command's error as a string.
func protectedCall(s *lua.State) int {
	results := stdlib.ProtectedCall(s)
	if failure := s.Arg(2).Table(); failure != nil && !s.Arg(1).IsTrue() {
		if text := s.Index(failure.Value(), nameErr); text.IsText() {
			s.SetArg(2, text)
		} else {
			results += s.Return(text) // Redis leaves what it has looked at as a third result
		}
	}
	return results
}
