package lualib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures = 32
	// maxPatternDepth bounds the recursion, which grows with the pattern and not the subject.
	maxPatternDepth = 10000

	noMatch = -1

	// These stand for the end of a capture that has none.
	openCapture     = -1
	positionCapture = -2
)

type span struct{ start, end int }

// matcher finds Lua patterns, one match at a time. The interpreter's own collects
// all matches before anything can be charged for them, and lacks %f.
type matcher struct {
	state            *lua.LState
	subject, pattern string
	anchored         bool

	// whole and captures describe the latest match.
	whole    span
	captures []span
}

func newMatcher(L *lua.LState) *matcher {
	m := &matcher{state: L, subject: checkText(L, 1)}
	m.pattern, m.anchored = strings.CutPrefix(checkText(L, 2), "^")
	return m
}

// search looks for the first match that starts at from or later.
func (m *matcher) search(from int) bool {
	for ; from <= len(m.subject); from++ {
		m.captures = m.captures[:0]
		if end := m.match(from, 0, 0); end != noMatch {
			m.whole = span{from, end}
			return true
		} else if m.anchored {
			break
		}
	}
	return false
}

// resumeAt is where to search for the next match.
func (m *matcher) resumeAt() int { return max(m.whole.end, m.whole.start+1) }

// capture returns a capture, counted from 0. A pattern with none captures its whole match.
func (m *matcher) capture(index int) lua.LValue {
	found := m.whole
	if index < len(m.captures) {
		found = m.captures[index]
	} else if index > 0 {
		m.state.RaiseError("invalid capture index")
	}
	switch found.end {
	case openCapture:
		m.state.RaiseError("unfinished capture")
	case positionCapture:
		return lua.LNumber(found.start + 1)
	}
	return lua.LString(m.subject[found.start:found.end])
}

func (m *matcher) pushCaptures(atLeast int) int {
	count := max(atLeast, len(m.captures))
	for i := range count {
		m.state.Push(m.capture(i))
	}
	return count
}

// match returns the end of a match of pattern[item:] at subject[at:], or noMatch.
func (m *matcher) match(at, item, depth int) int {
	if depth > maxPatternDepth {
		m.state.RaiseError("pattern too complex")
	}
	for at != noMatch && item < len(m.pattern) {
		rest := m.pattern[item:]
		switch {
		case rest[0] == '(':
			return m.beginCapture(at, item+1, depth+1)
		case rest[0] == ')':
			return m.endCapture(at, item+1, depth+1)
		case rest == "$":
			if at < len(m.subject) {
				return noMatch
			}
			return at
		case strings.HasPrefix(rest, "%b"):
			at, item = m.balanced(at, rest[2:]), item+4
		case strings.HasPrefix(rest, "%f"):
			set := m.frontierSet(rest[2:])
			if accepts(set, m.byteAt(at-1)) || !accepts(set, m.byteAt(at)) {
				return noMatch
			}
			item += 2 + len(set)
		case len(rest) > 1 && rest[0] == '%' && isDigit(rest[1]):
			at, item = m.repeatCapture(at, int(rest[1])-'1'), item+2
		default:
			class := m.leadingClass(rest)
			if item += len(class); item < len(m.pattern) && strings.IndexByte("?*+-", m.pattern[item]) >= 0 {
				return m.repeat(at, class, item, depth+1)
			}
			if !m.acceptsAt(class, at) {
				return noMatch
			}
			at++
		}
	}
	return at
}

// repeat matches a class under the quantifier at pattern[item], and all that follows.
func (m *matcher) repeat(at int, class string, item, depth int) int {
	least, most := at, len(m.subject)
	switch m.pattern[item] {
	case '-':
		for ; ; at++ {
			if end := m.match(at, item+1, depth); end != noMatch || !m.acceptsAt(class, at) {
				return end
			}
		}
	case '+':
		least++
	case '?':
		most = at + 1
	}
	for at < most && m.acceptsAt(class, at) {
		at++
	}
	for ; at >= least; at-- {
		if end := m.match(at, item+1, depth); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) beginCapture(at, item, depth int) int {
	outer, capture := len(m.captures), span{at, openCapture}
	if outer == maxCaptures {
		m.state.RaiseError("too many captures")
	}
	if strings.HasPrefix(m.pattern[item:], ")") {
		capture.end, item = positionCapture, item+1
	}
	m.captures = append(m.captures, capture)
	end := m.match(at, item, depth)
	if end == noMatch {
		m.captures = m.captures[:outer]
	}
	return end
}

func (m *matcher) endCapture(at, item, depth int) int {
	for i := len(m.captures) - 1; i >= 0; i-- {
		if m.captures[i].end == openCapture {
			m.captures[i].end = at
			end := m.match(at, item, depth)
			if end == noMatch {
				m.captures[i].end = openCapture
			}
			return end
		}
	}
	m.state.RaiseError("invalid pattern capture")
	return noMatch
}

func (m *matcher) repeatCapture(at, index int) int {
	if index < 0 || index >= len(m.captures) || m.captures[index].end == openCapture {
		m.state.RaiseError("invalid capture index")
	}
	if earlier, ok := m.capture(index).(lua.LString); ok && strings.HasPrefix(m.subject[at:], string(earlier)) {
		return at + len(earlier)
	}
	return noMatch
}

func (m *matcher) balanced(at int, pair string) int {
	if len(pair) < 2 {
		m.state.RaiseError("unbalanced pattern")
	}
	if at == len(m.subject) || m.subject[at] != pair[0] {
		return noMatch
	}
	for open, i := 1, at+1; i < len(m.subject); i++ {
		switch m.subject[i] {
		case pair[1]:
			if open--; open == 0 {
				return i + 1
			}
		case pair[0]:
			open++
		}
	}
	return noMatch
}

func (m *matcher) frontierSet(rest string) string {
	if !strings.HasPrefix(rest, "[") {
		m.state.RaiseError("%s", "missing '[' after '%f' in pattern")
	}
	return m.leadingClass(rest)
}

// byteAt takes the subject to lie between two zero bytes.
func (m *matcher) byteAt(at int) byte {
	if at < 0 || at >= len(m.subject) {
		return 0
	}
	return m.subject[at]
}

func (m *matcher) acceptsAt(class string, at int) bool {
	return at < len(m.subject) && accepts(class, m.subject[at])
}

// leadingClass returns the character, escape or set with which rest starts.
func (m *matcher) leadingClass(rest string) string {
	switch rest[0] {
	case '%':
		if len(rest) == 1 {
			m.state.RaiseError("%s", "malformed pattern (ends with '%')")
		}
		return rest[:2]
	case '[':
		first := 1
		if strings.HasPrefix(rest, "[^") {
			first++
		}
		for i := first; i < len(rest); i++ {
			if rest[i] == '%' {
				i++
			} else if rest[i] == ']' && i > first {
				return rest[:i+1]
			}
		}
		m.state.RaiseError("malformed pattern (missing ']')")
	}
	return rest[:1]
}
