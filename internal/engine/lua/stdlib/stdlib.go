// Package stdlib is the part of Lua 5.1's standard library that reaches nothing outside
// the interpreter: the basic functions, string, table, math and coroutine.
package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

// Library is the standard library. All its tables are sealed, so States may share it.
type Library struct {
	// Globals are the entries for a State's table of globals.
	Globals         []lua.Entry
	StringMetatable *lua.Table
}

// New builds the library. random returns the generator that a run's math.random uses.
func New(random func(*lua.State) *Random) Library {
	strings := lua.NewSealedTable(nil, stringFunctions...).Value()
	globals := append([]lua.Entry{
		{Name: "_VERSION", Value: lua.String("Lua 5.1")},
		{Name: "coroutine", Value: lua.NewSealedTable(nil, coroutineFunctions...).Value()},
		{Name: "table", Value: lua.NewSealedTable(nil, tableFunctions...).Value()},
		{Name: "string", Value: strings},
		{Name: "math", Value: lua.NewSealedTable(nil, mathEntries(random)...).Value()},
	}, basicFunctions...)
	return Library{globals, lua.NewSealedTable(nil, lua.Entry{Name: "__index", Value: strings})}
}
