package script

import (
	"slices"

	lua "github.com/yuin/gopher-lua"

	"github.com/sluice/sluice/internal/engine/script/lualib"
)

// openCoroutines meters coroutines, and tracks which are active. The interpreter's
// own record would show the threads of protected calls, and lets two coroutines
// resume each other until Go's stack overflows.
func (m *machine) openCoroutines(globals *lua.LTable) {
	library := globals.RawGetString("coroutine").(*lua.LTable)
	builtin := func(name string) lua.LGFunction { return library.RawGetString(name).(*lua.LFunction).GFunction }
	lualib.Wrap(m.state, library, "create", func(L *lua.LState, inner lua.LGFunction) int {
		results := inner(L)
		m.adopt(L.CheckThread(L.GetTop()))
		m.charge(L, threadBytes)
		return results
	})
	lualib.Wrap(m.state, library, "resume", func(L *lua.LState, inner lua.LGFunction) int {
		thread := L.CheckThread(1)
		if status := m.status(thread); status != "suspended" {
			return outcome(L, lua.LString("cannot resume "+status+" coroutine"))
		}
		weight, ok := m.nest(L)
		if !ok {
			return outcome(L, lua.LString(errNesting))
		}
		m.meterStack(L)
		defer m.meterStack(thread)
		outer := len(m.resumed)
		m.resumed = append(m.resumed, thread)
		defer func() { m.resumed, m.nesting = slices.Delete(m.resumed, outer, outer+1), m.nesting-weight }()
		return inner(L)
	})
	create, resume := builtin("create"), builtin("resume")
	m.state.SetFuncs(library, map[string]lua.LGFunction{
		"wrap": func(L *lua.LState) int {
			create(L)
			thread := L.Get(-1)
			L.Push(L.NewFunction(func(L *lua.LState) int {
				L.Insert(thread, 1)
				results := resume(L)
				if L.Get(-results) == lua.LFalse {
					L.Error(L.Get(-1), 0)
				}
				return results - 1
			}))
			return 1
		},
		"status": func(L *lua.LState) int {
			L.Push(lua.LString(m.status(L.CheckThread(1))))
			return 1
		},
		"running": func(L *lua.LState) int {
			if len(m.resumed) == 0 {
				L.Push(lua.LNil)
			} else {
				L.Push(m.resumed[len(m.resumed)-1])
			}
			return 1
		},
	})
}

func (m *machine) status(thread *lua.LState) string {
	switch place := slices.Index(m.resumed, thread); {
	case thread.Dead:
		return "dead"
	case place < 0:
		return "suspended"
	case place == len(m.resumed)-1:
		return "running"
	}
	return "normal"
}
