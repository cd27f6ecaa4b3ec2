package lualib

import lua "github.com/yuin/gopher-lua"

// correctTables makes the table library go by a table's length. The interpreter's
// goes by its storage, which keeps the nils that were assigned at the end.
func correctTables(L *lua.LState, library *lua.LTable) {
	Wrap(L, library, "insert", func(L *lua.LState, inner lua.LGFunction) int {
		if L.GetTop() > 2 {
			L.Replace(2, lua.LNumber(checkInt(L, 2)))
		}
		return inner(L)
	})
	Wrap(L, library, "sort", func(L *lua.LState, inner lua.LGFunction) int {
		table := L.CheckTable(1)
		if L.Get(2) == lua.LNil {
			L.SetTop(1)
		}
		length := table.Len()
		items := L.CreateTable(length, 0)
		for i := 1; i <= length; i++ {
			items.RawSetInt(i, table.RawGetInt(i))
		}
		L.Replace(1, items)
		inner(L)
		for i := 1; i <= length; i++ {
			table.RawSetInt(i, items.RawGetInt(i))
		}
		return 0
	})
	L.SetFuncs(library, map[string]lua.LGFunction{"remove": remove, "maxn": maxn, "foreach": foreach, "foreachi": foreachi})
}

func remove(L *lua.LState) int {
	table := L.CheckTable(1)
	length := table.Len()
	if position := optInt(L, 2, length); 1 <= position && position <= length {
		return result(L, table.Remove(position))
	}
	return 0
}

func maxn(L *lua.LState) int {
	var greatest lua.LNumber
	L.CheckTable(1).ForEach(func(key, _ lua.LValue) {
		if number, ok := key.(lua.LNumber); ok {
			greatest = max(greatest, number)
		}
	})
	return result(L, greatest)
}

func foreach(L *lua.LState) int {
	table, visitor := L.CheckTable(1), L.CheckFunction(2)
	for key, value := table.Next(lua.LNil); key != lua.LNil; key, value = table.Next(key) {
		if visit(L, visitor, key, value) {
			return 1
		}
	}
	return 0
}

func foreachi(L *lua.LState) int {
	table, visitor := L.CheckTable(1), L.CheckFunction(2)
	for i := range table.Len() {
		if visit(L, visitor, lua.LNumber(i+1), table.RawGetInt(i+1)) {
			return 1
		}
	}
	return 0
}

// visit reports whether the visitor returned a value, which it leaves on the stack.
func visit(L *lua.LState, visitor, key, value lua.LValue) bool {
	result(L, visitor, key, value)
	if L.Call(2, 1); L.Get(-1) != lua.LNil {
		return true
	}
	L.Pop(1)
	return false
}
