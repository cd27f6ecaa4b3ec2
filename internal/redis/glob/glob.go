// Package glob matches byte strings against Redis's patterns, for KEYS, SCAN,
// CONFIG GET, ACL rules and pub/sub.
//
// In a pattern, * is any run of bytes, ? is one byte, [abc], [^abc] and [a-c]
// are classes, and \ takes the next byte literally. Every pattern is valid: an
// unclosed class runs to the end. Matching does not allocate or recurse, and
// takes at most len(pattern) * len(subject) steps.
package glob

// Bytes is a string in either of its forms.
type Bytes interface{ ~string | ~[]byte }

// Match reports whether pattern matches all of subject.
//
// As in Redis, only the empty pattern matches the empty subject. KEYS and SCAN
// return the empty key for "*" because they skip matching; see [MatchesAll].
func Match[P, S Bytes](pattern P, subject S) bool { return match(pattern, subject, false) }

// MatchFold is Match without regard to ASCII case.
func MatchFold[P, S Bytes](pattern P, subject S) bool { return match(pattern, subject, true) }

// MatchesAll reports whether pattern is the lone "*", which selects every key.
func MatchesAll[P Bytes](pattern P) bool { return len(pattern) == 1 && pattern[0] == '*' }

func match[P, S Bytes](pattern P, subject S, fold bool) bool {
	if len(subject) == 0 {
		return len(pattern) == 0
	}
	// Everything but a star takes exactly one byte, so on a mismatch it is enough
	// to lengthen the latest star: earlier ones have nothing more to offer.
	p, s := 0, 0
	afterStar, starEnd := -1, 0
	for s < len(subject) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				p++
				if p == len(pattern) {
					return true
				}
				afterStar, starEnd = p, s
				continue
			}
			if pattern[p] == subject[s] && isLiteral(pattern[p]) {
				p, s = p+1, s+1
				continue
			}
			if next, ok := matchByte(pattern, p, subject[s], fold); ok {
				p, s = next, s+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		if first := pattern[afterStar]; !fold && isLiteral(first) {
			for starEnd < len(subject) && subject[starEnd] != first {
				starEnd++
			}
		}
		p, s = afterStar, starEnd
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

func isLiteral(b byte) bool { return b != '*' && b != '?' && b != '[' && b != '\\' }

// matchByte tests b against the element at pattern[p], and returns where the next one starts.
func matchByte[P Bytes](pattern P, p int, b byte, fold bool) (next int, ok bool) {
	switch pattern[p] {
	case '?':
		return p + 1, true
	case '[':
		return matchClass(pattern, p+1, b, fold)
	case '\\':
		if p+1 < len(pattern) {
			p++
		}
	}
	return p + 1, lower(pattern[p], fold) == lower(b, fold)
}

func matchClass[P Bytes](pattern P, p int, b byte, fold bool) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	folded, found := lower(b, fold), false
	for p < len(pattern) && pattern[p] != ']' {
		switch {
		case pattern[p] == '\\' && p+1 < len(pattern):
			found = found || pattern[p+1] == b
			p += 2
		case p+2 < len(pattern) && pattern[p+1] == '-':
			first, last := min(pattern[p], pattern[p+2]), max(pattern[p], pattern[p+2])
			found = found || lower(first, fold) <= folded && folded <= lower(last, fold)
			p += 3
		default:
			found = found || lower(pattern[p], fold) == folded
			p++
		}
	}
	return min(p+1, len(pattern)), found != negated
}

func lower(b byte, fold bool) byte {
	if fold && 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}
