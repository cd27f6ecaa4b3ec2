package lualib

import (
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// luaPrecision is the number of digits with which Lua 5.1 prints numbers.
const luaPrecision = 14

func formatNumber(f float64, precision int) string {
	switch {
	case math.IsNaN(f):
		return "nan"
	case math.IsInf(f, 1):
		return "inf"
	case math.IsInf(f, -1):
		return "-inf"
	}
	return strconv.FormatFloat(f, 'g', precision, 64)
}

// text returns a string or number as a string.
func text(value lua.LValue) (string, bool) {
	switch value := value.(type) {
	case lua.LString:
		return string(value), true
	case lua.LNumber:
		return formatNumber(float64(value), luaPrecision), true
	}
	return "", false
}

func checkText(L *lua.LState, n int) string {
	s, ok := text(L.Get(n))
	if !ok {
		L.TypeError(n, lua.LTString)
	}
	return s
}

func parseNumber(s string) (float64, bool) {
	s = strings.TrimSpace(s)
	if digits := strings.TrimLeft(s, "+-"); len(digits) > 2 && strings.EqualFold(digits[:2], "0x") && !strings.ContainsAny(s, "pP") {
		s += "p0"
	}
	f, err := strconv.ParseFloat(s, 64)
	return f, (err == nil || math.IsInf(f, 0)) && !strings.Contains(s, "_")
}

func checkNumber(L *lua.LState, n int) float64 {
	if s, ok := L.Get(n).(lua.LString); ok {
		if f, ok := parseNumber(string(s)); ok {
			return f
		}
	}
	return float64(L.CheckNumber(n))
}

// optInt accepts a numeric string too, which is what ARGV holds.
func optInt(L *lua.LState, n, fallback int) int {
	if L.Get(n) == lua.LNil {
		return fallback
	}
	return checkInt(L, n)
}

func checkInt(L *lua.LState, n int) int {
	f := checkNumber(L, n)
	if math.IsNaN(f) {
		return 0
	}
	return int(max(-1<<53, min(f, 1<<53)))
}

// Concat is the .. operator.
func (s *State) Concat(L *lua.LState) int {
	left, leftIsText := text(L.Get(1))
	right, rightIsText := text(L.Get(2))
	if leftIsText && rightIsText {
		s.Charge(L, len(left)+len(right))
		return result(L, lua.LString(left+right))
	}
	for operand := 1; operand <= 2; operand++ {
		if handler := L.GetMetaField(L.Get(operand), "__concat"); handler != lua.LNil {
			result(L, handler, L.Get(1), L.Get(2))
			L.Call(2, 1)
			return 1
		}
	}
	culprit := L.Get(1)
	if leftIsText {
		culprit = L.Get(2)
	}
	L.RaiseError("attempt to concatenate a %s value", culprit.Type())
	return 0
}

func (s *State) correctStandard(L *lua.LState, globals *lua.LTable) {
	library := func(name string) *lua.LTable { return globals.RawGetString(name).(*lua.LTable) }
	Wrap(L, globals, "tostring", func(L *lua.LState, inner lua.LGFunction) int {
		if formatted, ok := text(L.CheckAny(1)); ok {
			return result(L, lua.LString(formatted))
		}
		return inner(L)
	})
	Wrap(L, globals, "tonumber", func(L *lua.LState, inner lua.LGFunction) int {
		if base := optInt(L, 2, 10); base != 10 {
			return parseInBase(L, base)
		}
		if source, ok := L.CheckAny(1).(lua.LString); ok {
			if f, ok := parseNumber(string(source)); ok {
				return result(L, lua.LNumber(f))
			}
			return result(L, lua.LNil)
		}
		return inner(L)
	})
	Wrap(L, globals, "unpack", func(L *lua.LState, _ lua.LGFunction) int {
		table := L.CheckTable(1)
		first, last := optInt(L, 2, 1), optInt(L, 3, table.Len())
		if L.GetTop()+last-first+1 > MaxStackValues {
			L.RaiseError("too many results to unpack")
		}
		return s.manyResults(L, max(0, last-first+1), func(i int) lua.LValue { return table.RawGet(lua.LNumber(first + i)) })
	})
	Wrap(L, library("string"), "rep", func(L *lua.LState, _ lua.LGFunction) int {
		piece, count := checkText(L, 1), checkNumber(L, 2)
		if piece == "" || count < 1 || math.IsNaN(count) {
			return result(L, lua.LString(""))
		}
		s.Charge(L, int(min(float64(len(piece))*count, 1<<60)))
		return result(L, lua.LString(strings.Repeat(piece, int(min(count, 1<<60)))))
	})
	s.correctStrings(L, library("string"))
	correctTables(L, library("table"))
	L.SetFuncs(library("string"), map[string]lua.LGFunction{"format": s.format})
	L.SetFuncs(library("table"), map[string]lua.LGFunction{"concat": s.concatTable})
	L.SetFuncs(library("math"), map[string]lua.LGFunction{"random": s.drawRandom, "randomseed": s.seedRandom})
	library("math").RawSetString("mod", library("math").RawGetString("fmod"))
	library("math").RawSetString("huge", lua.LNumber(math.Inf(1)))
}

func parseInBase(L *lua.LState, base int) int {
	digits := strings.ToLower(strings.TrimSpace(checkText(L, 1)))
	if base < 2 || base > 36 {
		L.ArgError(2, "base out of range")
	} else if base == 16 {
		digits = strings.TrimPrefix(digits, "0x")
	}
	if n, err := strconv.ParseInt(digits, base, 64); err == nil {
		return result(L, lua.LNumber(n))
	}
	if n, err := strconv.ParseUint(digits, base, 64); err == nil || errors.Is(err, strconv.ErrRange) {
		return result(L, lua.LNumber(n))
	}
	return result(L, lua.LNil)
}

func (s *State) concatTable(L *lua.LState) int {
	table, separator := L.CheckTable(1), L.OptString(2, "")
	var joined strings.Builder
	for i, last := optInt(L, 3, 1), optInt(L, 4, table.Len()); i <= last; i++ {
		piece, ok := text(table.RawGet(lua.LNumber(i)))
		if !ok {
			L.RaiseError("invalid value (at index %d) in table for 'concat'", i)
		}
		s.Charge(L, len(piece)+len(separator))
		if joined.WriteString(piece); i < last {
			joined.WriteString(separator)
		}
	}
	return result(L, lua.LString(joined.String()))
}

func (s *State) seedRandom(L *lua.LState) int {
	s.random = rand.New(rand.NewPCG(uint64(int64(checkNumber(L, 1))), 0))
	return 0
}

func (s *State) drawRandom(L *lua.LState) int {
	draw := rand.Float64
	if s.random != nil {
		draw = s.random.Float64
	}
	low, top := 1.0, L.GetTop()
	if top == 0 {
		return result(L, lua.LNumber(draw()))
	} else if top > 1 {
		low = math.Trunc(checkNumber(L, 1))
	}
	high := math.Trunc(checkNumber(L, min(top, 2)))
	if low > high {
		L.ArgError(min(top, 2), "interval is empty")
	}
	return result(L, lua.LNumber(low+math.Floor(draw()*(high-low+1))))
}
