package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

const (
	maxCaptures = 1000
	// maxMatchDepth bounds the repetitions and captures that one match has under way.
	maxMatchDepth = 20_000

	noMatch = -1
	// A capture that is not a piece of the subject has one of these as its end.
	unfinished   = -1
	positionOnly = -2
)

// matcher matches a pattern by backtracking. It reads the pattern as it goes, so a
// mistake in it is an error only if the match gets that far.
type matcher struct {
	s                *lua.State
	subject, pattern string
	depth            int
	// The first captures need no allocation.
	captureCount  int
	firstCaptures [8]capture
	moreCaptures  []capture
}

type capture struct{ start, end int }

func (m *matcher) capture(i int) *capture {
	if i < len(m.firstCaptures) {
		return &m.firstCaptures[i]
	}
	return &m.moreCaptures[i-len(m.firstCaptures)]
}

// matchAt returns where a match that starts at a place of the subject ends, or noMatch.
func (m *matcher) matchAt(start int) int {
	m.captureCount = 0
	return m.matchRest(start, m.pattern)
}

// matchRest matches the rest of the pattern from a place of the subject.
func (m *matcher) matchRest(at int, pattern string) int {
	if m.depth++; m.depth > maxMatchDepth {
		m.s.Errorf("pattern too complex")
	}
	end := m.matchItems(at, pattern)
	m.depth--
	return end
}

func (m *matcher) matchItems(at int, pattern string) int {
	for pattern != "" && at != noMatch {
		m.s.Spend(4)
		escaped := byte(0)
		if pattern[0] == '%' && len(pattern) > 1 {
			escaped = pattern[1]
		}
		switch {
		case pattern[0] == '(':
			return m.openCapture(at, pattern[1:])
		case pattern[0] == ')':
			return m.closeCapture(at, pattern[1:])
		case pattern == "$":
			if at != len(m.subject) {
				return noMatch
			}
			return at
		case escaped == 'b':
			at, pattern = m.matchBalanced(at, pattern[2:])
		case escaped == 'f':
			at, pattern = m.matchFrontier(at, pattern[2:])
		case isDigit(escaped):
			at, pattern = m.matchEarlierCapture(at, int(escaped)-'1'), pattern[2:]
		default:
			class, rest := m.cutClass(pattern)
			if rest != "" && (rest[0] == '*' || rest[0] == '+' || rest[0] == '-') {
				return m.matchRepeated(at, class, rest[0], rest[1:])
			}
			matches := m.matchesAt(at, class)
			if rest != "" && rest[0] == '?' {
				pattern = rest[1:]
				if matches {
					if end := m.matchRest(at+1, pattern); end != noMatch {
						return end
					}
				}
			} else if matches {
				at, pattern = at+1, rest
			} else {
				return noMatch
			}
		}
	}
	return at
}

// cutClass splits off what matches one byte: a byte, ".", an escape or a set in brackets.
func (m *matcher) cutClass(pattern string) (class, rest string) {
	switch pattern[0] {
	case '%':
		if len(pattern) == 1 {
			m.s.Errorf("malformed pattern (ends with '%%')")
		}
		return pattern[:2], pattern[2:]
	case '[':
		first := 1
		if len(pattern) > 1 && pattern[1] == '^' {
			first++
		}
		for i := first; i < len(pattern); i++ {
			m.s.Spend(1)
			if pattern[i] == '%' {
				i++
			} else if pattern[i] == ']' && i > first {
				return pattern[:i+1], pattern[i+1:]
			}
		}
		m.s.Errorf("malformed pattern (missing ']')")
	}
	return pattern[:1], pattern[1:]
}

func (m *matcher) matchesAt(at int, class string) bool {
	if at >= len(m.subject) {
		return false
	}
	switch c := m.subject[at]; class[0] {
	case '.':
		return true
	case '%':
		return escapeClasses[class[1]].has(c)
	case '[':
		return m.inSet(c, class)
	default:
		return class[0] == c
	}
}

func (m *matcher) inSet(c byte, class string) bool {
	// The closing bracket stays, since an escape right after a range can take it.
	members, isComplement := class[1:], class[1] == '^'
	if isComplement {
		members = members[1:]
	}
	for len(members) > 1 {
		var found bool
		m.s.Spend(1)
		switch {
		case members[0] == '%':
			found, members = escapeClasses[members[1]].has(c), members[2:]
		case len(members) > 3 && members[1] == '-':
			found, members = members[0] <= c && c <= members[2], members[3:]
		default:
			found, members = members[0] == c, members[1:]
		}
		if found {
			return !isComplement
		}
	}
	return isComplement
}

func (m *matcher) matchRepeated(at int, class string, quantifier byte, rest string) int {
	if quantifier == '-' {
		for ; ; at++ {
			if end := m.matchRest(at, rest); end != noMatch || !m.matchesAt(at, class) {
				return end
			}
		}
	}
	longest := at
	for m.matchesAt(longest, class) {
		m.s.Spend(1)
		longest++
	}
	if quantifier == '+' {
		at++
	}
	for ; longest >= at; longest-- {
		if end := m.matchRest(longest, rest); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) openCapture(at int, pattern string) int {
	opened := capture{at, unfinished}
	if pattern != "" && pattern[0] == ')' {
		opened.end, pattern = positionOnly, pattern[1:]
	}
	if m.captureCount == maxCaptures {
		m.s.Errorf("too many captures")
	}
	if m.captureCount == len(m.firstCaptures)+len(m.moreCaptures) {
		m.moreCaptures = append(m.moreCaptures, capture{})
	}
	*m.capture(m.captureCount) = opened
	m.captureCount++
	end := m.matchRest(at, pattern)
	if end == noMatch {
		m.captureCount--
	}
	return end
}

func (m *matcher) closeCapture(at int, pattern string) int {
	i := m.captureCount - 1
	for i >= 0 && m.capture(i).end != unfinished {
		m.s.Spend(1)
		i--
	}
	if i < 0 {
		m.s.Errorf("invalid pattern capture")
	}
	m.capture(i).end = at
	end := m.matchRest(at, pattern)
	if end == noMatch {
		m.capture(i).end = unfinished
	}
	return end
}

func (m *matcher) matchBalanced(at int, pattern string) (end int, rest string) {
	if len(pattern) < 2 {
		m.s.Errorf("unbalanced pattern")
	}
	opening, closing := pattern[0], pattern[1]
	if at >= len(m.subject) || m.subject[at] != opening {
		return noMatch, ""
	}
	for depth, i := 1, at+1; i < len(m.subject); i++ {
		m.s.Spend(1)
		switch m.subject[i] {
		case closing:
			if depth--; depth == 0 {
				return i + 1, pattern[2:]
			}
		case opening:
			depth++
		}
	}
	return noMatch, ""
}

// matchFrontier matches between a byte outside a set and one inside it. A NUL stands
// before the subject and after it.
func (m *matcher) matchFrontier(at int, pattern string) (end int, rest string) {
	if pattern == "" || pattern[0] != '[' {
		m.s.Errorf("missing '[' after '%%f' in pattern")
	}
	set, rest := m.cutClass(pattern)
	var before, after byte
	if at > 0 {
		before = m.subject[at-1]
	}
	if at < len(m.subject) {
		after = m.subject[at]
	}
	if m.inSet(before, set) || !m.inSet(after, set) {
		return noMatch, ""
	}
	return at, rest
}

func (m *matcher) matchEarlierCapture(at, i int) int {
	if i < 0 || i >= m.captureCount || m.capture(i).end == unfinished {
		m.s.Errorf("invalid capture index")
	}
	earlier := *m.capture(i)
	end := at + earlier.end - earlier.start
	if earlier.end == positionOnly || end > len(m.subject) || m.s.Compare(m.subject[earlier.start:earlier.end], m.subject[at:end]) != 0 {
		return noMatch
	}
	return end
}
