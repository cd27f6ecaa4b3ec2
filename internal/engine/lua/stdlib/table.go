package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

var tableFunctions = []lua.Entry{
	lua.Func("concat", concat),
	lua.Func("foreach", forEach),
	lua.Func("foreachi", forEachItem),
	lua.Func("getn", func(s *lua.State) int { return s.Return(lua.Int(s.TableArg(1).Length())) }),
	lua.Func("maxn", greatestIndex),
	lua.Func("insert", insert),
	lua.Func("remove", remove),
	lua.Func("setn", func(s *lua.State) int {
		s.TableArg(1)
		s.Errorf("'setn' is obsolete")
		return 0
	}),
	lua.Func("sort", sort),
}

func concat(s *lua.State) int {
	separator := s.OptionalStringArg(2, "")
	t := s.TableArg(1)
	first, last := s.OptionalInt32Arg(3, 1), s.OptionalInt32Arg(4, t.Length())
	joined := s.NewBuffer()
	for i := first; i <= last; i++ {
		s.Spend(4)
		item := t.Item(i)
		if !item.IsText() {
			s.Errorf("invalid value (%s) at index %d in table for 'concat'", item.Type(), i)
		}
		joined.Text(item)
		if i < last {
			joined.String(separator)
		}
	}
	return s.Return(joined.Value())
}

func forEach(s *lua.State) int {
	t, visit := s.TableArg(1), s.FunctionArg(2)
	s.SetCount(3)
	for key, value := s.Next(t, lua.Nil); !key.IsNil(); key, value = s.Next(t, key) {
		s.SetArg(3, key) // keeps it reachable
		if result := s.CallWith(visit, key, value); !result.IsNil() {
			return s.Return(result)
		}
	}
	return 0
}

func forEachItem(s *lua.State) int {
	t, visit := s.TableArg(1), s.FunctionArg(2)
	for i := range t.Length() {
		if result := s.CallWith(visit, lua.Int(i+1), t.Item(i+1)); !result.IsNil() {
			return s.Return(result)
		}
	}
	return 0
}

func greatestIndex(s *lua.State) int {
	greatest := 0.0
	for key := range s.Entries(s.TableArg(1)) {
		if key.IsNumber() {
			greatest = max(greatest, key.Float())
		}
	}
	return s.Return(lua.Number(greatest))
}

func insert(s *lua.State) int {
	t := s.TableArg(1)
	end := t.Length() + 1
	position := end
	switch s.Count() {
	case 2:
	case 3:
		position = s.Int32Arg(2)
	default:
		s.Errorf("wrong number of arguments to 'insert'")
	}
	for i := end; i > position; i-- {
		s.Spend(2)
		s.SetItem(t, i, t.Item(i-1))
	}
	s.SetItem(t, position, s.Arg(s.Count()))
	return 0
}

func remove(s *lua.State) int {
	t := s.TableArg(1)
	last := t.Length()
	position := s.OptionalInt32Arg(2, last)
	if position < 1 || position > last {
		return 0
	}
	s.Push(t.Item(position))
	for i := position; i < last; i++ {
		s.Spend(2)
		s.SetItem(t, i, t.Item(i+1))
	}
	s.SetItem(t, last, lua.Nil)
	return 1
}
