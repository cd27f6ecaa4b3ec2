package lualib

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"
)

// jsonDecoder reads JSON as bytes. Package encoding/json would replace those that
// are not UTF-8.
type jsonDecoder struct {
	*State
	L      *lua.LState
	source string
	at     int
}

func (s *State) decodeJSON(L *lua.LState) int {
	d := &jsonDecoder{State: s, L: L, source: checkText(L, 1)}
	s.Charge(L, len(d.source))
	value := d.value(1)
	if d.skipSpace(); d.at < len(d.source) {
		d.fail("the end")
	}
	return result(L, value)
}

func (d *jsonDecoder) fail(expected string) {
	found := "invalid token"
	if d.at >= len(d.source) {
		found = "T_END"
	}
	d.L.RaiseError("Expected %s but found %s at character %d", expected, found, d.at+1)
}

func (d *jsonDecoder) skipSpace() {
	d.at = len(d.source) - len(strings.TrimLeft(d.source[d.at:], " \t\r\n"))
}

// accept consumes a token if it is next.
func (d *jsonDecoder) accept(token string) bool {
	if d.skipSpace(); !strings.HasPrefix(d.source[d.at:], token) {
		return false
	}
	d.at += len(token)
	return true
}

func (d *jsonDecoder) value(depth int) lua.LValue {
	d.Charge(d.L, 64)
	switch {
	case d.accept(`"`):
		return d.restOfString()
	case d.accept("{"):
		return d.restOfTable(depth, "}", "comma or object end", func(table *lua.LTable, _ int) {
			if !d.accept(`"`) {
				d.fail("object key string")
			}
			key := d.restOfString()
			if !d.accept(":") {
				d.fail("colon")
			}
			table.RawSet(key, d.value(depth+1))
		})
	case d.accept("["):
		return d.restOfTable(depth, "]", "comma or array end", func(table *lua.LTable, i int) { table.RawSetInt(i, d.value(depth+1)) })
	case d.accept("true"):
		return lua.LTrue
	case d.accept("false"):
		return lua.LFalse
	case d.accept("null"):
		return d.null
	}
	rest := d.source[d.at:]
	digits := rest[:len(rest)-len(strings.TrimLeft(rest, "0123456789+-.eE"))]
	number, ok := parseNumber(digits)
	if !ok {
		d.fail("value")
	}
	d.at += len(digits)
	return lua.LNumber(number)
}

func (d *jsonDecoder) restOfTable(depth int, end, expected string, element func(table *lua.LTable, i int)) *lua.LTable {
	if depth > d.json.decodeDepth {
		d.L.RaiseError("Found too many nested data structures (%d) at character %d", depth, d.at)
	}
	table := d.L.CreateTable(0, 0)
	for i := 1; !d.accept(end); i++ {
		if i > 1 && !d.accept(",") {
			d.fail(expected)
		}
		element(table, i)
	}
	return table
}

func (d *jsonDecoder) restOfString() lua.LString {
	var out []byte
	for {
		run := strings.IndexAny(d.source[d.at:], `"\`)
		if run < 0 {
			d.at = len(d.source)
			d.fail("the end of a string")
		}
		out = append(out, d.source[d.at:d.at+run]...)
		if d.at += run; d.source[d.at] == '"' {
			d.at++
			return lua.LString(out)
		}
		if d.at+1 < len(d.source) && escapedBytes[d.source[d.at+1]] != 0 {
			out, d.at = append(out, escapedBytes[d.source[d.at+1]]), d.at+2
			continue
		}
		char := d.codeUnit()
		if utf16.IsSurrogate(char) {
			if char = utf16.DecodeRune(char, d.codeUnit()); char == utf8.RuneError {
				d.fail("a valid unicode escape")
			}
		}
		out = utf8.AppendRune(out, char)
	}
}

func (d *jsonDecoder) codeUnit() rune {
	hex, ok := strings.CutPrefix(d.source[d.at:], `\u`)
	unit, err := strconv.ParseUint(hex[:min(len(hex), 4)], 16, 16)
	if !ok || len(hex) < 4 || err != nil {
		d.fail("a valid escape")
	}
	d.at += len(`\u0000`)
	return rune(unit)
}
