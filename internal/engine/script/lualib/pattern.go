package lualib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	// maxCaptures keeps parsing short, since each ) looks back over the groups.
	maxCaptures     = 1000
	errCaptureIndex = "invalid capture index"

	// Scripts use a few short patterns, many times each.
	maxCachedPatterns     = 64
	maxCachedPatternBytes = 256
	// parsedBytesPerByte is about what a byte of pattern takes once parsed.
	parsedBytesPerByte = 32
)

type itemKind uint8

const (
	itemBytes     itemKind = iota // bytes of set, as many as repeat says
	itemGroupFrom                 // where group starts
	itemGroupTo                   // where group ends
	itemSameAs                    // the text of group again
	itemNested                    // from left to the right that pairs with it
	itemFrontier                  // between a byte outside set and one in it
	itemEnd                       // the end of the subject
	itemFault                     // where the pattern stops making sense
)

type repeatKind uint8

const (
	once     repeatKind = iota
	optional            // ?
	longest             // *
	shortest            // -
)

type item struct {
	set         *byteSet
	kind        itemKind
	repeat      repeatKind
	group       uint16
	left, right byte
}

type groupKind uint8

const (
	groupUnclosed groupKind = iota
	groupText
	groupPosition
)

// pattern is a parsed Lua pattern, without its leading ^. It is immutable.
type pattern struct {
	items  []item
	groups []groupKind
	// fault is the error of a final itemFault. Lua reports a malformed pattern only
	// when a match gets that far, and scripts that never do must work.
	fault string
}

func (s *State) parsed(L *lua.LState, source string) *pattern {
	if known := s.patterns[source]; known != nil {
		return known
	}
	s.Charge(L, len(source)*parsedBytesPerByte)
	fresh := parsePattern(source)
	if len(source) <= maxCachedPatternBytes {
		if len(s.patterns) >= maxCachedPatterns {
			clear(s.patterns)
		}
		// The source may be a slice of a huge string.
		s.patterns[strings.Clone(source)] = fresh
	}
	return fresh
}

func parsePattern(source string) *pattern {
	p := &pattern{items: make([]item, 0, len(source))}
	for source != "" {
		source = p.parseNext(source)
	}
	return p
}

// parseNext adds the items for the start of source. Like add and reject, it returns
// what is left to parse.
func (p *pattern) parseNext(source string) string {
	switch head, rest := source[0], source[1:]; {
	case source == "$":
		return p.add(item{kind: itemEnd}, rest)
	case head == '(' || head == ')':
		return p.parseParenthesis(head, rest)
	case head == '%':
		return p.parseEscape(rest)
	case head == '[':
		return p.parseBrackets(rest, p.addRepeated)
	case head == '.':
		return p.addRepeated(anyByte, rest)
	default:
		return p.addRepeated(literalSets[head], rest)
	}
}

func (p *pattern) add(next item, rest string) string {
	p.items = append(p.items, next)
	return rest
}

func (p *pattern) reject(fault string) string {
	p.fault = fault
	return p.add(item{kind: itemFault}, "")
}

func (p *pattern) addRepeated(set *byteSet, rest string) string {
	if rest != "" {
		switch rest[0] {
		case '?':
			return p.add(item{set: set, repeat: optional}, rest[1:])
		case '-':
			return p.add(item{set: set, repeat: shortest}, rest[1:])
		case '*':
			return p.add(item{set: set, repeat: longest}, rest[1:])
		case '+':
			p.items = append(p.items, item{set: set}, item{set: set, repeat: longest})
			return rest[1:]
		}
	}
	return p.add(item{set: set}, rest)
}

func (p *pattern) parseParenthesis(head byte, rest string) string {
	if head == ')' {
		for group := len(p.groups) - 1; group >= 0; group-- {
			if p.groups[group] == groupUnclosed {
				p.groups[group] = groupText
				return p.add(item{kind: itemGroupTo, group: uint16(group)}, rest)
			}
		}
		return p.reject("invalid pattern capture")
	}
	if len(p.groups) == maxCaptures {
		return p.reject("too many captures")
	}
	group, kind := uint16(len(p.groups)), groupUnclosed
	rest, empty := strings.CutPrefix(rest, ")")
	if empty {
		kind = groupPosition
	}
	p.groups = append(p.groups, kind)
	return p.add(item{kind: itemGroupFrom, group: group}, rest)
}

func (p *pattern) parseEscape(source string) string {
	if source == "" {
		return p.reject("malformed pattern (ends with '%')")
	}
	switch name, rest := source[0], source[1:]; {
	case name == 'b':
		if len(rest) < 2 {
			return p.reject("unbalanced pattern")
		}
		return p.add(item{kind: itemNested, left: rest[0], right: rest[1]}, rest[2:])
	case name == 'f':
		if !strings.HasPrefix(rest, "[") {
			return p.reject("missing '[' after '%f' in pattern")
		}
		return p.parseBrackets(rest[1:], func(set *byteSet, rest string) string {
			return p.add(item{kind: itemFrontier, set: set}, rest)
		})
	case isDigit(name):
		group := uint16(name - '1')
		if name == '0' || int(group) >= len(p.groups) || p.groups[group] == groupUnclosed {
			return p.reject(errCaptureIndex)
		} else if p.groups[group] == groupPosition {
			// A position has no text, so nothing matches it.
			return p.add(item{set: new(byteSet)}, rest)
		}
		return p.add(item{kind: itemSameAs, group: group}, rest)
	default:
		return p.addRepeated(escapedSets[name], rest)
	}
}

// parseBrackets reads what follows a [, and passes the set on to use.
func (p *pattern) parseBrackets(source string, use func(set *byteSet, rest string) string) string {
	source, negated := strings.CutPrefix(source, "^")
	end := 0
	// A ] in first place is a member.
	for ; end < len(source) && (end == 0 || source[end] != ']'); end++ {
		if source[end] == '%' {
			end++
		}
	}
	if end >= len(source) {
		return p.reject("malformed pattern (missing ']')")
	}
	set := new(byteSet)
	for i := 0; i < end; i++ {
		switch {
		case source[i] == '%':
			i++
			set.addSet(escapedSets[source[i]])
		case i+2 < end && source[i+1] == '-':
			set.addRange(source[i], source[i+2])
			i += 2
		default:
			set.addSet(literalSets[source[i]])
		}
	}
	if negated {
		set = set.inverse()
	}
	return use(set, source[end+1:])
}

// isPlain reports whether string.find takes a pattern as mere text.
func isPlain(source string) bool {
	for i := range len(source) {
		switch source[i] {
		case '$', '%', '(', '*', '+', '-', '.', '?', '[', '^':
			return false
		}
	}
	return true
}
