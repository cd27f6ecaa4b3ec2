package lualib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

type span struct{ start, end int }

// choice is a repeated item that can still end elsewhere. It now ends at end. A
// shortest one may grow, and any other may shrink as far as start.
type choice struct {
	index int
	span
}

// matcher finds a pattern in a subject. Items are passed in order, so a retry
// overwrites every group that it affects and nothing has to be undone.
type matcher struct {
	library  *State
	state    *lua.LState
	pattern  *pattern
	subject  string
	anchored bool

	whole  span
	groups []span
}

// prepare takes the subject and the pattern from the first two arguments.
func (m *matcher) prepare(s *State, L *lua.LState, mayAnchor bool) {
	m.library, m.state, m.subject = s, L, checkText(L, 1)
	source := checkText(L, 2)
	if mayAnchor {
		source, m.anchored = strings.CutPrefix(source, "^")
	}
	m.pattern = s.parsed(L, source)
	m.groups = make([]span, len(m.pattern.groups))
}

// search finds the first match that starts at from or later.
func (m *matcher) search(from int) bool {
	items, subject := m.pattern.items, m.subject
	first := anyByte
	if !m.anchored && len(items) > 0 && items[0].kind == itemBytes && items[0].repeat == once {
		first = items[0].set
	}
	for start := from; start <= len(subject); start++ {
		skipped := start
		for start < len(subject) && !first.has(subject[start]) {
			start++
		}
		m.spend(1 + start - skipped)
		if end, ok := m.matchAt(start); ok {
			m.whole = span{start, end}
			return true
		} else if m.anchored {
			break
		}
	}
	return false
}

// resumeAt returns where to look for the match after the latest.
func (m *matcher) resumeAt() int { return max(m.whole.end, m.whole.start+1) }

func (m *matcher) spend(steps int) { m.library.spend(m.state, steps) }

func (m *matcher) matchAt(position int) (end int, ok bool) {
	var room [8]choice
	items, choices := m.pattern.items, room[:0]
	for index := 0; index < len(items); index++ {
		current, start := &items[index], position
		position, ok = m.advance(current, start)
		m.spend(1 + position - start)
		if current.repeat == shortest || current.repeat != once && position > start {
			choices = append(choices, choice{index, span{start, position}})
		}
		for !ok {
			if len(choices) == 0 {
				return 0, false
			}
			latest := &choices[len(choices)-1]
			if ok = m.revise(latest); ok {
				index, position = latest.index, latest.end
			} else {
				choices = choices[:len(choices)-1]
			}
		}
	}
	return position, true
}

// revise moves a choice to its next end, if it has one.
func (m *matcher) revise(c *choice) bool {
	repeated := &m.pattern.items[c.index]
	if repeated.repeat != shortest {
		c.end--
		return c.end >= c.start
	}
	c.end++
	return c.end <= len(m.subject) && repeated.set.has(m.subject[c.end-1])
}

// advance tries an item's first choice. If that fails, end is how far it looked.
func (m *matcher) advance(current *item, start int) (end int, ok bool) {
	subject := m.subject
	switch current.kind {
	case itemBytes:
		end = start
		if current.repeat == longest {
			for set := current.set; end < len(subject) && set.has(subject[end]); {
				end++
			}
		} else if current.repeat != shortest && end < len(subject) && current.set.has(subject[end]) {
			end++
		}
		return end, end > start || current.repeat != once
	case itemGroupFrom:
		m.groups[current.group].start = start
	case itemGroupTo:
		m.groups[current.group].end = start
	case itemSameAs:
		earlier := m.text(m.groups[current.group])
		return start + len(earlier), strings.HasPrefix(subject[start:], earlier)
	case itemNested:
		length, ok := nestedLength(subject[start:], current.left, current.right)
		return start + length, ok
	case itemFrontier:
		return start, !current.set.has(m.byteOrZero(start-1)) && current.set.has(m.byteOrZero(start))
	case itemEnd:
		return start, start == len(subject)
	case itemFault:
		m.state.RaiseError("%s", m.pattern.fault)
	}
	return start, true
}

func nestedLength(text string, left, right byte) (length int, ok bool) {
	depth := 0
	for i := range len(text) {
		if depth > 0 && text[i] == right {
			depth--
		} else if text[i] == left {
			depth++
		}
		if depth == 0 {
			return i + 1, i > 0
		}
	}
	return len(text), false
}

func (m *matcher) byteOrZero(position int) byte {
	if position < 0 || position >= len(m.subject) {
		return 0
	}
	return m.subject[position]
}

func (m *matcher) text(part span) string { return m.subject[part.start:part.end] }

// capture returns a group of the latest match. The whole match stands in for the
// first group of a pattern that has none.
func (m *matcher) capture(group int) lua.LValue {
	switch kinds := m.pattern.groups; {
	case group == 0 && len(kinds) == 0:
		return lua.LString(m.matched())
	case group >= len(kinds):
		m.state.RaiseError(errCaptureIndex)
	case kinds[group] == groupUnclosed:
		m.state.RaiseError("unfinished capture")
	case kinds[group] == groupPosition:
		return lua.LNumber(m.groups[group].start + 1)
	}
	return lua.LString(m.text(m.groups[group]))
}

func (m *matcher) pushCaptures(atLeast int) int {
	count := max(atLeast, len(m.pattern.groups))
	for group := range count {
		m.state.Push(m.capture(group))
	}
	return count
}
