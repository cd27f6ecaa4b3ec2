package stdlib

import (
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
)

// newMatcher takes the subject and the pattern from the first two arguments. As in C, a
// NUL ends the pattern.
func newMatcher(s *lua.State) matcher {
	return matcher{s: s, subject: s.StringArg(1), pattern: UpToNUL(s, s.StringArg(2))}
}

// takeAnchor removes a "^" from the start of the pattern, and reports whether there was one.
func (m *matcher) takeAnchor() (isAnchored bool) {
	m.pattern, isAnchored = strings.CutPrefix(m.pattern, "^")
	return isAnchored
}

// search returns the first match at or after a place, whose end is noMatch if there is none.
func (m *matcher) search(from int, isAnchored bool) capture {
	for start := from; start <= len(m.subject); start++ {
		m.s.Spend(1)
		if end := m.matchAt(start); end != noMatch || isAnchored {
			return capture{start, end}
		}
	}
	return capture{end: noMatch}
}

// captured returns a capture. In a pattern with none, the first is the whole match.
func (m *matcher) captured(i int, whole capture) capture {
	if i >= max(1, m.captureCount) {
		m.s.Errorf("invalid capture index")
	}
	if m.captureCount == 0 {
		return whole
	}
	if m.capture(i).end == unfinished {
		m.s.Errorf("unfinished capture")
	}
	return *m.capture(i)
}

func (m *matcher) value(c capture) lua.Value {
	if c.end == positionOnly {
		return lua.Int(c.start + 1)
	}
	return m.s.NewString(m.subject[c.start:c.end])
}

// pushCaptures pushes the captures or, if there are none, the whole match.
func (m *matcher) pushCaptures(whole capture) (count int) {
	count = max(1, m.captureCount)
	for i := range count {
		m.s.Push(m.value(m.captured(i, whole)))
	}
	return count
}

// startArg returns where find and match start, counted from 0.
func (m *matcher) startArg() int {
	return min(max(0, absolute(m.s.OptionalIntArg(3, 1), len(m.subject))-1), len(m.subject))
}

func (m *matcher) isPlain() bool {
	for i := range len(m.pattern) {
		m.s.Spend(1)
		switch m.pattern[i] {
		case '^', '$', '*', '+', '?', '.', '(', '[', '%', '-':
			return false
		}
	}
	return true
}

func find(s *lua.State) int {
	m := newMatcher(s)
	from := m.startArg()
	if s.Arg(4).IsTrue() || m.isPlain() {
		wanted := s.StringArg(2)
		offset := s.Find(m.subject[from:], wanted)
		if offset < 0 {
			return s.Return(lua.Nil)
		}
		return s.ReturnAll(lua.Int(from+offset+1), lua.Int(from+offset+len(wanted)))
	}
	whole := m.search(from, m.takeAnchor())
	if whole.end == noMatch {
		return s.Return(lua.Nil)
	}
	results := s.ReturnAll(lua.Int(whole.start+1), lua.Int(whole.end))
	if m.captureCount > 0 {
		results += m.pushCaptures(whole)
	}
	return results
}

func match(s *lua.State) int {
	m := newMatcher(s)
	whole := m.search(m.startArg(), m.takeAnchor())
	if whole.end == noMatch {
		return s.Return(lua.Nil)
	}
	return m.pushCaptures(whole)
}

func matchAll(s *lua.State) int {
	subject, pattern, from := s.StringArg(1), UpToNUL(s, s.StringArg(2)), 0
	iterator := s.NewClosure(func(s *lua.State) int {
		m := matcher{s: s, subject: subject, pattern: pattern}
		whole := m.search(from, false)
		if whole.end == noMatch {
			return 0
		}
		from = max(whole.end, whole.start+1)
		return m.pushCaptures(whole)
	}, s.Arg(1), s.Arg(2))
	return s.Return(iterator.Value())
}

// substitute is string.gsub.
func substitute(s *lua.State) int {
	m := newMatcher(s)
	replacement, limit := s.Arg(3), s.OptionalInt32Arg(4, len(m.subject)+1)
	if replacement.IsText() {
		replacement = lua.String(s.StringArg(3))
	} else if replacement.Table() == nil && replacement.Function() == nil {
		s.ArgError(3, "string/function/table expected")
	}
	if m.takeAnchor() {
		return m.replaceMatches(replacement, min(1, limit), true)
	}
	return m.replaceMatches(replacement, limit, false)
}

func (m *matcher) replaceMatches(replacement lua.Value, limit int, isAnchored bool) int {
	result := m.s.NewBuffer()
	count, copied := 0, 0
	for from := 0; count < limit; count++ {
		whole := m.search(from, isAnchored)
		if whole.end == noMatch {
			break
		}
		result.String(m.subject[copied:whole.start])
		if replacement.IsString() {
			m.expand(result, replacement.Text(), whole)
		} else {
			m.replaceByValue(result, replacement, whole)
		}
		copied, from = whole.end, max(whole.end, whole.start+1)
	}
	result.String(m.subject[copied:])
	return m.s.ReturnAll(result.Value(), lua.Int(count))
}

// expand adds a replacement in which "%1" and the like stand for captures.
func (m *matcher) expand(result lua.Buffer, template string, whole capture) {
	for {
		escape := m.s.Find(template, "%")
		if escape < 0 {
			result.String(template)
			return
		}
		result.String(template[:escape])
		if escape == len(template)-1 {
			result.Byte(0) // C takes the string's terminator for the escaped byte
			return
		}
		switch escaped := template[escape+1]; {
		case escaped == '0':
			result.String(m.subject[whole.start:whole.end])
		case !isDigit(escaped):
			result.Byte(escaped)
		default:
			if c := m.captured(int(escaped-'1'), whole); c.end == positionOnly {
				result.Text(m.value(c))
			} else {
				result.String(m.subject[c.start:c.end])
			}
		}
		template = template[escape+2:]
	}
}

// replaceByValue adds what a table or a function has for the match.
func (m *matcher) replaceByValue(result lua.Buffer, source lua.Value, whole capture) {
	s := m.s
	var value lua.Value
	if source.Table() != nil {
		key := m.captured(0, whole)
		if key.end == positionOnly || s.Metatable(source) != nil {
			value = s.Index(source, m.value(key))
		} else {
			value = s.RawGet(source.Table(), lua.String(m.subject[key.start:key.end]))
		}
	} else {
		s.Push(source)
		s.Call(m.pushCaptures(whole), 1)
		value = s.Pop()
	}
	switch {
	case value.IsText():
		result.Text(value)
	case value.IsTrue():
		s.Errorf("invalid replacement value (a %s)", value.Type())
	default:
		result.String(m.subject[whole.start:whole.end])
	}
}
