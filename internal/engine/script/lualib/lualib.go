// Package lualib adds the libraries that Redis scripts expect (cjson, cmsgpack,
// struct and bit), and corrects the interpreter's own where they differ from Lua
// 5.1 or could allocate without bound.
package lualib

import (
	"math/rand/v2"

	lua "github.com/yuin/gopher-lua"
)

// MaxStackValues bounds a thread's stack, and so the results of unpack and string.byte.
const MaxStackValues = 1 << 20

// stepsPerPoll steps take some tens of microseconds.
const stepsPerPoll = 8192

// State is what the libraries keep for one interpreter.
type State struct {
	// Charge announces an allocation, and raises an error if it is too much.
	Charge func(L *lua.LState, sizeBytes int)
	// Poll is called during long work, and raises an error if the script must stop.
	Poll func(L *lua.LState)

	// steps counts the work since the last poll.
	steps    int
	patterns map[string]*pattern
	random   *rand.Rand
	null     *lua.LUserData
	json     jsonSettings
}

// Reset forgets what the last script set.
func (s *State) Reset() { s.steps, s.random, s.json = 0, nil, defaultJSONSettings }

// Open installs the libraries in globals, which has the standard ones.
func Open(L *lua.LState, globals *lua.LTable, s *State) {
	s.Reset()
	s.patterns = map[string]*pattern{}
	s.correctStandard(L, globals)
	globals.RawSetString("bit", bitLibrary(L))
	globals.RawSetString("cjson", s.jsonLibrary(L))
	globals.RawSetString("cmsgpack", s.msgpackLibrary(L))
	globals.RawSetString("struct", s.structLibrary(L))
}

// Wrap replaces a built-in function by one that may call it.
func Wrap(L *lua.LState, library *lua.LTable, name string, outer func(L *lua.LState, inner lua.LGFunction) int) {
	inner := library.RawGetString(name).(*lua.LFunction).GFunction
	library.RawSetString(name, L.NewFunction(func(L *lua.LState) int { return outer(L, inner) }))
}

// result returns values from a library function.
func result(L *lua.LState, values ...lua.LValue) int {
	for _, value := range values {
		L.Push(value)
	}
	return len(values)
}

// manyResults is result for any number of values. It grows the stack once, where
// pushing would copy it every few thousand values.
func (s *State) manyResults(L *lua.LState, count int, valueAt func(i int) lua.LValue) int {
	top := L.GetTop()
	L.SetTop(top + count)
	for i := range count {
		L.Replace(top+1+i, valueAt(i))
		s.spend(L, 1)
	}
	return count
}

// spend records steps of work that the interpreter sees as one instruction.
func (s *State) spend(L *lua.LState, steps int) {
	if s.steps += steps; s.steps >= stepsPerPoll {
		s.steps = 0
		s.Poll(L)
	}
}

// arrayLength returns a table's greatest key and its number of keys. ok is false
// unless all keys are positive integers.
func arrayLength(table *lua.LTable) (greatest, count int, ok bool) {
	ok = true
	table.ForEach(func(key, _ lua.LValue) {
		number, isNumber := key.(lua.LNumber)
		if count++; !isNumber || number < 1 || number > 1<<31 || number != lua.LNumber(int(number)) {
			ok = false
		} else {
			greatest = max(greatest, int(number))
		}
	})
	return greatest, count, ok
}
