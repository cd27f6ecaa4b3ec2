package lualib

import (
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"
)

// jsonSettings last until the script ends.
type jsonSettings struct {
	precision, encodeDepth, decodeDepth int
}

const maxJSONDepth = 1000

var defaultJSONSettings = jsonSettings{precision: luaPrecision, encodeDepth: maxJSONDepth, decodeDepth: maxJSONDepth}

func (s *State) jsonLibrary(L *lua.LState) *lua.LTable {
	setting := func(value *int, greatest int) lua.LGFunction {
		return func(L *lua.LState) int {
			if next := L.OptInt(1, *value); next < 1 || next > greatest {
				L.ArgError(1, fmt.Sprintf("expected integer between 1 and %d", greatest))
			} else {
				*value = next
			}
			return result(L, lua.LNumber(*value))
		}
	}
	library := L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
		"encode":                  func(L *lua.LState) int { return result(L, lua.LString(s.appendJSON(L, nil, L.CheckAny(1), 1))) },
		"decode":                  s.decodeJSON,
		"encode_number_precision": setting(&s.json.precision, luaPrecision),
		"encode_max_depth":        setting(&s.json.encodeDepth, maxJSONDepth),
		"decode_max_depth":        setting(&s.json.decodeDepth, maxJSONDepth),
	})
	s.null = L.NewUserData()
	library.RawSetString("null", s.null)
	return library
}

func (s *State) appendJSON(L *lua.LState, out []byte, value lua.LValue, depth int) []byte {
	s.Charge(L, 16)
	switch value := value.(type) {
	case lua.LString:
		s.Charge(L, len(value))
		return appendJSONString(out, string(value))
	case lua.LNumber:
		if math.IsInf(float64(value), 0) || math.IsNaN(float64(value)) {
			L.RaiseError("Cannot serialise number: must not be NaN or Inf")
		}
		return append(out, formatNumber(float64(value), s.json.precision)...)
	case lua.LBool:
		return append(out, value.String()...)
	case *lua.LTable:
		if depth > s.json.encodeDepth {
			L.RaiseError("Cannot serialise, excessive nesting (%d)", depth)
		}
		return s.appendJSONTable(L, out, value, depth+1)
	}
	if value != lua.LNil && value != s.null {
		L.RaiseError("Cannot serialise %s: type not supported", value.Type())
	}
	return append(out, "null"...)
}

func (s *State) appendJSONTable(L *lua.LState, out []byte, table *lua.LTable, depth int) []byte {
	if greatest, count, isArray := arrayLength(table); isArray && count > 0 {
		if greatest > 2*count && greatest > 10 {
			L.RaiseError("Cannot serialise table: excessively sparse array")
		}
		separator := byte('[')
		for i := 1; i <= greatest; i++ {
			out, separator = s.appendJSON(L, append(out, separator), table.RawGet(lua.LNumber(i)), depth), ','
		}
		return append(out, ']')
	}
	out = append(out, '{')
	start := len(out)
	for key, value := table.Next(lua.LNil); key != lua.LNil; key, value = table.Next(key) {
		name, ok := text(key)
		if !ok {
			L.RaiseError("Cannot serialise %s: table key must be a number or string", key.Type())
		}
		if len(out) > start {
			out = append(out, ',')
		}
		out = s.appendJSON(L, append(s.appendJSON(L, out, lua.LString(name), depth), ':'), value, depth)
	}
	return append(out, '}')
}

// jsonEscapes pairs the bytes that have a short escape with its letter.
const jsonEscapes = "\"\"\\\\//\bb\ff\nn\rr\tt"

var escapeLetters, escapedBytes = func() (letters, bytes [256]byte) {
	for i := 0; i < len(jsonEscapes); i += 2 {
		letters[jsonEscapes[i]], bytes[jsonEscapes[i+1]] = jsonEscapes[i+1], jsonEscapes[i]
	}
	return letters, bytes
}()

// appendJSONString passes bytes above ASCII through, valid UTF-8 or not.
func appendJSONString(out []byte, s string) []byte {
	out = append(out, '"')
	for _, b := range []byte(s) {
		switch {
		case escapeLetters[b] != 0:
			out = append(out, '\\', escapeLetters[b])
		case b < ' ' || b == 0x7f:
			out = fmt.Appendf(out, `\u%04x`, b)
		default:
			out = append(out, b)
		}
	}
	return append(out, '"')
}
