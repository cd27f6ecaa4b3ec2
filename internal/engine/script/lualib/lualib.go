// Package lualib has the libraries that Redis adds to Lua's: cjson, cmsgpack, struct and
// bit. Their results and their error texts are those of Redis.
package lualib

import "github.com/sluice/sluice/internal/engine/lua"

// maxDepth bounds the nesting of what is encoded or decoded, whatever a setting says.
const maxDepth = 8000

// Globals returns the libraries, which are sealed. settings returns those of a run's cjson.
func Globals(settings func(*lua.State) *JSONSettings) []lua.Entry {
	return []lua.Entry{
		{Name: "cjson", Value: lua.NewSealedTable(nil, jsonEntries(settings)...).Value()},
		{Name: "struct", Value: lua.NewSealedTable(nil, structFunctions...).Value()},
		{Name: "cmsgpack", Value: lua.NewSealedTable(nil, msgpackEntries...).Value()},
		{Name: "bit", Value: lua.NewSealedTable(nil, bitFunctions...).Value()},
	}
}
