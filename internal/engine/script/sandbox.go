package script

import (
	"context"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/sluice/sluice/internal/engine/script/lualib"
)

const (
	maxCallDepth = 1000
	errReadOnly  = "Attempt to modify a readonly table"
)

// machine is one interpreter. It runs one script at a time.
type machine struct {
	state *lua.LState
	// globals is what scripts see through an empty, sealed stand-in.
	globals *lua.LTable
	// sealed maps each stand-in to its contents.
	sealed map[*lua.LTable]*lua.LTable
	// enter is the guard under which scripts and libraries run.
	enter *lua.LFunction
	// functions holds the libraries that have been run on this machine, by name.
	functions map[string]loadedLibrary
	// idleThreads are for pcall and xpcall to run on.
	idleThreads []*lua.LState
	// protected holds the protected calls in progress, the innermost last.
	protected []protectedCall
	// resumed holds the coroutines that are running or wait for another.
	resumed []*lua.LState
	// nesting is the weight of the protected calls and resumes in progress.
	nesting int

	// The rest is about the script that is running.
	meter       meter
	proto       int
	errorLine   int
	registering *loadedLibrary
	library     lualib.State
}

func newMachine() *machine {
	L := lua.NewState(lua.Options{
		SkipOpenLibs: true, CallStackSize: maxCallDepth, MinimizeStackMemory: true,
		RegistrySize: 1024, RegistryMaxSize: lualib.MaxStackValues, RegistryGrowStep: 4096,
	})
	m := &machine{state: L, sealed: map[*lua.LTable]*lua.LTable{}, functions: map[string]loadedLibrary{}}
	m.meter.Context = context.Background()
	m.library.Charge, m.library.Poll = m.charge, m.poll
	for _, open := range []lua.LGFunction{lua.OpenBase, lua.OpenTable, lua.OpenString, lua.OpenMath, lua.OpenCoroutine} {
		open(L)
	}
	L.SetTop(0)
	standIn := L.G.Global
	for _, name := range strings.Fields("dofile loadfile module require print _printregs newproxy getfenv setfenv _GOPHER_LUA_VERSION") {
		standIn.RawSetString(name, lua.LNil)
	}
	lualib.Open(L, standIn, &m.library)
	standIn.RawSetString(concatGlobal, L.NewFunction(m.library.Concat))
	standIn.RawSetString("redis", m.redisLibrary())
	m.guardBuiltins(standIn)
	m.openProtectedCalls(standIn)
	m.openCoroutines(standIn)

	stringLibrary := standIn.RawGetString("string").(*lua.LTable)
	stringLibrary.RawSetString("__index", lua.LNil)
	standIn.ForEach(func(_, value lua.LValue) {
		if library, ok := value.(*lua.LTable); ok && library != standIn {
			m.seal(library)
		}
	})
	L.SetMetatable(lua.LString(""), m.lockedMetatable(m.sealed[stringLibrary]))
	m.globals = m.seal(standIn)
	missing := L.NewTable()
	missing.RawSetString("__index", L.NewFunction(func(L *lua.LState) int {
		L.RaiseError("Script attempted to access nonexistent global variable '%s'", L.Get(2).String())
		return 0
	}))
	m.globals.Metatable = missing
	m.enter = m.guard(m.noteErrorLine)
	m.adopt(L)
	return m
}

func (m *machine) charge(L *lua.LState, sizeBytes int) {
	if m.meter.charge(int64(sizeBytes)); m.meter.stopped != nil {
		L.RaiseError("%s", m.meter.stopped)
	}
}

func (m *machine) poll(L *lua.LState) {
	if m.meter.poll(); m.meter.stopped != nil {
		L.RaiseError("%s", m.meter.stopped)
	}
}

// lockedMetatable returns a metatable that reads from contents, refuses writes, and
// cannot be seen or replaced.
func (m *machine) lockedMetatable(contents *lua.LTable) *lua.LTable {
	meta := m.state.NewTable()
	meta.RawSetString("__index", contents)
	meta.RawSetString("__metatable", lua.LFalse)
	meta.RawSetString("__newindex", m.state.NewFunction(func(L *lua.LState) int {
		L.RaiseError(errReadOnly)
		return 0
	}))
	return meta
}

// seal makes a table read-only, by moving its contents behind its metatable.
func (m *machine) seal(table *lua.LTable) (contents *lua.LTable) {
	contents = m.state.NewTable()
	table.ForEach(contents.RawSet)
	contents.ForEach(func(key, _ lua.LValue) { table.RawSet(key, lua.LNil) })
	table.Metatable = m.lockedMetatable(contents)
	m.sealed[table] = contents
	return contents
}

// guardBuiltins closes the ways round the seals and the compiler.
func (m *machine) guardBuiltins(globals *lua.LTable) {
	L := m.state
	library := func(name string) *lua.LTable { return globals.RawGetString(name).(*lua.LTable) }
	refuseSealed := func(L *lua.LState, inner lua.LGFunction) int {
		if m.sealed[L.CheckTable(1)] != nil {
			L.RaiseError(errReadOnly)
		}
		return inner(L)
	}
	lualib.Wrap(L, globals, "rawset", refuseSealed)
	lualib.Wrap(L, globals, "setmetatable", refuseSealed)
	lualib.Wrap(L, library("table"), "insert", refuseSealed)
	lualib.Wrap(L, globals, "rawget", func(L *lua.LState, inner lua.LGFunction) int {
		if contents := m.sealed[L.CheckTable(1)]; contents != nil {
			L.Replace(1, contents)
		}
		return inner(L)
	})
	globals.RawSetString("load", lua.LNil)
	globals.RawSetString("loadstring", L.NewFunction(loadString))
	// A real collection would cover the whole server.
	globals.RawSetString("collectgarbage", L.NewFunction(func(L *lua.LState) int {
		L.Push(lua.LNumber(0))
		return 1
	}))
}

func loadString(L *lua.LState) int {
	code, err := compile(L.CheckString(1), L.OptString(2, "string"))
	if err != nil {
		L.Push(lua.LNil)
		L.Push(lua.LString(err.Error()))
		return 2
	}
	L.Push(L.NewFunctionFromProto(code))
	return 1
}

func (m *machine) noteErrorLine(L *lua.LState, failure lua.LValue) lua.LValue {
	for level := 0; level < 8 && m.errorLine <= 0; level++ {
		if frame, ok := L.GetStack(level); ok {
			if _, err := L.GetInfo("l", frame, lua.LNil); err == nil {
				m.errorLine = frame.CurrentLine
			}
		}
	}
	return failure
}
