package lualib

import (
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func (s *State) correctStrings(L *lua.LState, library *lua.LTable) {
	// Strings are bytes, where the interpreter would read them as UTF-8.
	edited := func(edit func([]byte)) lua.LGFunction {
		return func(L *lua.LState) int {
			source := checkText(L, 1)
			s.Charge(L, len(source))
			bytes := []byte(source)
			edit(bytes)
			return result(L, lua.LString(bytes))
		}
	}
	mapped := func(change func(byte) byte) lua.LGFunction {
		return edited(func(bytes []byte) {
			for i, c := range bytes {
				bytes[i] = change(c)
			}
		})
	}
	L.SetFuncs(library, map[string]lua.LGFunction{
		"upper": mapped(toUpper), "lower": mapped(toLower), "reverse": edited(slices.Reverse[[]byte]),
		"find": s.find, "match": s.match, "gmatch": s.gmatch, "gfind": s.gmatch, "gsub": s.gsub,
		"len": func(L *lua.LState) int { return result(L, lua.LNumber(len(checkText(L, 1)))) },
		"sub": func(L *lua.LState) int {
			return result(L, lua.LString(substring(checkText(L, 1), checkInt(L, 2), optInt(L, 3, -1))))
		},
		"byte": func(L *lua.LState) int {
			first := optInt(L, 2, 1)
			part := substring(checkText(L, 1), first, optInt(L, 3, first))
			if L.GetTop()+len(part) > MaxStackValues {
				L.RaiseError("stack overflow (string slice too long)")
			}
			return s.manyResults(L, len(part), func(i int) lua.LValue { return lua.LNumber(part[i]) })
		},
	})
}

// fromStart resolves a position that may count from the end.
func fromStart(subject string, position int) int {
	if position < 0 {
		return position + len(subject) + 1
	}
	return position
}

func substring(subject string, first, last int) string {
	first, last = max(1, fromStart(subject, first)), min(len(subject), fromStart(subject, last))
	if first > last {
		return ""
	}
	return subject[first-1 : last]
}

func searchOffset(L *lua.LState, subject string) int {
	return min(len(subject), max(0, fromStart(subject, optInt(L, 3, 1))-1))
}

func (s *State) find(L *lua.LState) int {
	subject, source := checkText(L, 1), checkText(L, 2)
	from := searchOffset(L, subject)
	if L.ToBool(4) || isPlain(source) {
		if i := strings.Index(subject[from:], source); i >= 0 {
			return result(L, lua.LNumber(from+i+1), lua.LNumber(from+i+len(source)))
		}
		return result(L, lua.LNil)
	}
	var m matcher
	if m.prepare(s, L, true); m.search(from) {
		return result(L, lua.LNumber(m.whole.start+1), lua.LNumber(m.whole.end)) + m.pushCaptures(0)
	}
	return result(L, lua.LNil)
}

func (s *State) match(L *lua.LState) int {
	var m matcher
	if m.prepare(s, L, true); m.search(searchOffset(L, m.subject)) {
		return m.pushCaptures(1)
	}
	return result(L, lua.LNil)
}

func (s *State) gmatch(L *lua.LState) int {
	m, from := new(matcher), 0
	// A leading ^ is an ordinary character here.
	m.prepare(s, L, false)
	return result(L, L.NewFunction(func(L *lua.LState) int {
		if m.state = L; !m.search(from) {
			return 0
		}
		from = m.resumeAt()
		return m.pushCaptures(1)
	}))
}

// gsub charges for its result as that grows.
func (s *State) gsub(L *lua.LState) int {
	var m matcher
	m.prepare(s, L, true)
	L.CheckTypes(3, lua.LTString, lua.LTNumber, lua.LTTable, lua.LTFunction)
	replacement, limit := L.Get(3), optInt(L, 4, len(m.subject)+1)
	if m.anchored {
		limit = min(limit, 1)
	}
	var out strings.Builder
	write := func(piece string) {
		s.Charge(L, len(piece))
		out.WriteString(piece)
	}
	template, isTemplate := text(replacement)
	count, copied := 0, 0
	for from := 0; count < limit && m.search(from); from = m.resumeAt() {
		write(m.subject[copied:m.whole.start])
		if isTemplate {
			m.expand(template, write)
		} else {
			write(m.lookUp(replacement))
		}
		count, copied = count+1, m.whole.end
	}
	if count == 0 {
		return result(L, lua.LString(m.subject), lua.LNumber(0))
	}
	write(m.subject[copied:])
	return result(L, lua.LString(out.String()), lua.LNumber(count))
}

func (m *matcher) matched() string { return m.text(m.whole) }

// expand writes a replacement string, with the captures that it names.
func (m *matcher) expand(template string, write func(string)) {
	for {
		m.spend(1)
		literal, rest, escaped := strings.Cut(template, "%")
		if write(literal); !escaped {
			return
		}
		switch {
		case rest == "":
			// Lua 5.1 reads on into the string's terminator.
			write("\x00")
			return
		case rest[0] == '0':
			write(m.matched())
		case isDigit(rest[0]):
			piece, _ := text(m.capture(int(rest[0] - '1')))
			write(piece)
		default:
			write(rest[:1])
		}
		template = rest[1:]
	}
}

// lookUp asks a table or function for the replacement of the latest match.
func (m *matcher) lookUp(source lua.LValue) string {
	L := m.state
	if source.Type() == lua.LTTable {
		L.Push(L.GetTable(source, m.capture(0)))
	} else {
		L.Push(source)
		L.Call(m.pushCaptures(1), 1)
	}
	value := L.Get(-1)
	if L.Pop(1); lua.LVIsFalse(value) {
		return m.matched()
	}
	piece, ok := text(value)
	if !ok {
		L.RaiseError("invalid replacement value (a %s)", value.Type())
	}
	return piece
}
