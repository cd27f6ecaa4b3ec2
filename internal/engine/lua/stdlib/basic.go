package stdlib

import (
	"fmt"
	"math"
	"math/bits"
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
)

var basicFunctions = []lua.Entry{
	lua.Func("assert", assert),
	lua.Func("collectgarbage", collectGarbage),
	lua.Func("error", raise),
	lua.Func("gcinfo", func(s *lua.State) int { return s.Return(lua.Int(s.UsedBytes() >> 10)) }),
	lua.Func("getmetatable", getMetatable),
	lua.Func("load", load),
	lua.Func("loadstring", loadString),
	{Name: "next", Value: lua.NextEntry.Value()},
	lua.Func("pcall", ProtectedCall),
	lua.Func("rawequal", func(s *lua.State) int { return s.Return(lua.Bool(s.RawEqual(s.AnyArg(1), s.AnyArg(2)))) }),
	lua.Func("rawget", func(s *lua.State) int { return s.Return(s.RawGet(s.TableArg(1), s.AnyArg(2))) }),
	lua.Func("rawset", rawSet),
	lua.Func("select", selectArgs),
	lua.Func("setmetatable", setMetatable),
	lua.Func("tonumber", toNumber),
	lua.Func("tostring", func(s *lua.State) int { return s.Return(ToString(s, s.AnyArg(1))) }),
	lua.Func("type", func(s *lua.State) int { return s.Return(lua.String(s.AnyArg(1).Type().String())) }),
	lua.Func("unpack", unpack),
	lua.Func("xpcall", protectedCallWithHandler),
	lua.Func("ipairs", func(s *lua.State) int { return s.ReturnAll(lua.NextItem.Value(), s.TableArg(1).Value(), lua.Int(0)) }),
	lua.Func("pairs", func(s *lua.State) int { return s.ReturnAll(lua.NextEntry.Value(), s.TableArg(1).Value(), lua.Nil) }),
}

var (
	nameMetatable = lua.Name("__metatable")
	nameToString  = lua.Name("__tostring")
)

// UpToNUL returns what C would take for the string.
func UpToNUL(s *lua.State, text string) string {
	if end := s.Find(text, "\x00"); end >= 0 {
		return text[:end]
	}
	return text
}

func getMetatable(s *lua.State) int {
	meta := s.Metatable(s.AnyArg(1))
	if meta == nil {
		return s.Return(lua.Nil)
	}
	if standIn := meta.Field(nameMetatable); !standIn.IsNil() {
		return s.Return(standIn)
	}
	return s.Return(meta.Value())
}

func setMetatable(s *lua.State) int {
	t, meta := s.TableArg(1), s.Arg(2)
	if s.Count() < 2 || !meta.IsNil() && meta.Table() == nil {
		s.ArgError(2, "nil or table expected")
	}
	if !s.Metamethod(t.Value(), nameMetatable).IsNil() {
		s.Errorf("cannot change a protected metatable")
	}
	s.SetMetatable(t, meta.Table())
	return s.Return(t.Value())
}

func rawSet(s *lua.State) int {
	s.RawSet(s.TableArg(1), s.AnyArg(2), s.AnyArg(3))
	return s.Return(s.Arg(1))
}

func selectArgs(s *lua.State) int {
	count := s.Count()
	if strings.HasPrefix(s.Arg(1).Text(), "#") {
		return s.Return(lua.Int(count - 1))
	}
	first := s.Int32Arg(1)
	if first < 0 {
		first += count
	}
	if first < 1 {
		s.ArgError(1, "index out of range")
	}
	return count - min(first, count)
}

func unpack(s *lua.State) int {
	t := s.TableArg(1)
	first, last := s.OptionalInt32Arg(2, 1), s.OptionalInt32Arg(3, t.Length())
	count := max(0, last-first+1)
	if count > lua.MaxResults {
		s.Errorf("too many results to unpack")
	}
	s.Reserve(count)
	for i := first; i <= last; i++ {
		s.Spend(1)
		s.Push(t.Item(i))
	}
	return count
}

// ToString is Lua's tostring. A metamethod can make the result any type.
func ToString(s *lua.State, v lua.Value) lua.Value {
	if handler := s.Metamethod(v, nameToString); !handler.IsNil() {
		return s.CallWith(handler, v)
	}
	if text, ok := s.ToText(v); ok {
		return text
	}
	switch v {
	case lua.Nil:
		return lua.String("nil")
	case lua.Bool(true):
		return lua.String("true")
	case lua.Bool(false):
		return lua.String("false")
	case lua.Null:
		return lua.String("userdata: (nil)")
	}
	s.Spend(64)
	return s.NewString(fmt.Sprintf("%s: %#x", v.Type(), v.Address()))
}

func toNumber(s *lua.State) int {
	var number float64
	var ok bool
	if base := s.OptionalInt32Arg(2, 10); base == 10 {
		number, ok = s.ToNumber(s.AnyArg(1))
	} else {
		text := s.StringArg(1)
		if base < 2 || base > 36 {
			s.ArgError(2, "base out of range")
		}
		number, ok = parseInBase(s, UpToNUL(s, text), uint64(base))
	}
	if !ok {
		return s.Return(lua.Nil)
	}
	return s.Return(lua.Number(number))
}

// parseInBase follows C's strtoul: a negative number wraps round, and one that is too big
// becomes the biggest.
func parseInBase(s *lua.State, text string, base uint64) (number float64, ok bool) {
	text = skipSpace(s, text)
	isNegative := strings.HasPrefix(text, "-")
	if isNegative || strings.HasPrefix(text, "+") {
		text = text[1:]
	}
	if base == 16 && (strings.HasPrefix(text, "0x") || strings.HasPrefix(text, "0X")) {
		text = text[2:]
	}
	var whole, overflow uint64
	length := 0
	for ; length < len(text) && digitValue(text[length]) < base; length++ {
		s.Spend(1)
		high, low := bits.Mul64(whole, base)
		sum, carry := bits.Add64(low, digitValue(text[length]), 0)
		whole, overflow = sum, overflow|high|carry
	}
	if overflow != 0 {
		whole = math.MaxUint64
	} else if isNegative {
		whole = -whole
	}
	return float64(whole), length > 0 && skipSpace(s, text[length:]) == ""
}

func digitValue(c byte) uint64 {
	switch {
	case isDigit(c):
		return uint64(c - '0')
	case isLetter(c):
		return uint64(toLower(c)-'a') + 10
	}
	return math.MaxUint64
}

func skipSpace(s *lua.State, text string) string {
	for text != "" && lua.IsSpace(text[0]) {
		s.Spend(1)
		text = text[1:]
	}
	return text
}

// collectGarbage takes a census of the run. Go's collector decides for itself when to
// free memory, so the options that tune Lua's have no effect, and give its defaults.
func collectGarbage(s *lua.State) int {
	option := UpToNUL(s, s.OptionalStringArg(1, "collect"))
	s.OptionalIntArg(2, 0)
	switch option {
	case "count":
		return s.Return(lua.Number(float64(s.UsedBytes()) / 1024))
	case "collect":
		s.Collect()
	case "step":
		return s.Return(lua.Bool(true))
	case "setpause", "setstepmul":
		return s.Return(lua.Int(200))
	case "stop", "restart":
	default:
		s.ArgError(1, fmt.Sprintf("invalid option '%.256s'", option))
	}
	return s.Return(lua.Int(0))
}
