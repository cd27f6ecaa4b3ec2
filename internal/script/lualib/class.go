package lualib

import "strings"

// accepts reports whether a well-formed class of a pattern includes c.
func accepts(class string, c byte) bool {
	switch class[0] {
	case '.':
		return true
	case '%':
		return escapeAccepts(class[1], c)
	case '[':
		set, negated := strings.CutPrefix(class[1:len(class)-1], "^")
		return setAccepts(set, c) != negated
	}
	return class[0] == c
}

func setAccepts(set string, c byte) (found bool) {
	for set != "" && !found {
		switch {
		case len(set) > 1 && set[0] == '%':
			found, set = escapeAccepts(set[1], c), set[2:]
		case len(set) > 2 && set[1] == '-':
			found, set = set[0] <= c && c <= set[2], set[3:]
		default:
			found, set = set[0] == c, set[1:]
		}
	}
	return found
}

// escapeAccepts follows the C locale.
func escapeAccepts(letter, c byte) bool {
	var found bool
	switch toLower(letter) {
	case 'a':
		found = isLower(toLower(c))
	case 'c':
		found = c < ' ' || c == 0x7f
	case 'd':
		found = isDigit(c)
	case 'l':
		found = isLower(c)
	case 'p':
		found = '!' <= c && c <= '~' && !isDigit(c) && !isLower(toLower(c))
	case 's':
		found = c == ' ' || '\t' <= c && c <= '\r'
	case 'u':
		found = isUpper(c)
	case 'w':
		found = isDigit(c) || isLower(toLower(c))
	case 'x':
		found = isDigit(c) || 'a' <= toLower(c) && toLower(c) <= 'f'
	case 'z':
		found = c == 0
	default:
		return letter == c
	}
	return found != isUpper(letter)
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }

func toLower(c byte) byte {
	if isUpper(c) {
		return c + ('a' - 'A')
	}
	return c
}

func toUpper(c byte) byte {
	if isLower(c) {
		return c - ('a' - 'A')
	}
	return c
}
