package config

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const blanks = " \t\r\n\v\f"

// The escapes of a double-quoted word, and the bytes that they stand for.
const (
	escapeLetters = "nrtba"
	escapedBytes  = "\n\r\t\b\a"
)

// splitLine returns the words of a line of redis.conf: none for a blank line or a comment.
func splitLine(line string) ([]string, error) {
	if strings.HasPrefix(strings.TrimLeft(line, blanks), "#") {
		return nil, nil
	}
	return splitWords(line)
}

func splitWords(line string) ([]string, error) {
	line = strings.TrimLeft(line, blanks)
	var words []string
	for line != "" {
		end := strings.IndexAny(line, blanks+`"'`)
		if end < 0 {
			end = len(line)
		}
		word, rest := line[:end], line[end:]
		if rest != "" && (rest[0] == '"' || rest[0] == '\'') {
			quoted, after, err := unquote(rest)
			if err != nil {
				return nil, err
			}
			word, rest = word+quoted, after
		}
		words = append(words, word)
		line = strings.TrimLeft(rest, blanks)
	}
	return words, nil
}

// unquote reads the quoted text that s starts with.
func unquote(s string) (word, rest string, err error) {
	mark := s[0]
	var out []byte
	for i := 1; i < len(s); i++ {
		b := s[i]
		switch {
		case b == mark:
			rest = s[i+1:]
			if rest != "" && strings.IndexByte(blanks, rest[0]) < 0 {
				return "", "", errors.New("unbalanced quotes: a space must follow a closing quote")
			}
			return string(out), rest, nil
		case b == '\\' && i+1 < len(s) && (mark == '"' || s[i+1] == mark):
			var width int
			b, width = unescape(s[i+1:])
			i += width
		}
		out = append(out, b)
	}
	return "", "", errors.New("unbalanced quotes")
}

// unescape reads what follows a backslash.
func unescape(s string) (b byte, width int) {
	if s[0] == 'x' && len(s) >= 3 {
		if n, err := strconv.ParseUint(s[1:3], 16, 8); err == nil {
			return byte(n), 3
		}
	}
	if i := strings.IndexByte(escapeLetters, s[0]); i >= 0 {
		return escapedBytes[i], 1
	}
	return s[0], 1
}

// quote writes word in printable ASCII, so that splitLine reads it back as one word.
func quote(word string) string {
	special := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"'\#`, r) }
	if word != "" && !strings.ContainsFunc(word, special) {
		return word
	}
	out := []byte{'"'}
	for _, b := range []byte(word) {
		switch {
		case b == '"' || b == '\\':
			out = append(out, '\\', b)
		case b < ' ' || b > '~':
			out = fmt.Appendf(out, `\x%02x`, b)
		default:
			out = append(out, b)
		}
	}
	return string(append(out, '"'))
}

func joinLine(name string, words []string) string {
	line := []string{name}
	for _, word := range words {
		line = append(line, quote(word))
	}
	return strings.Join(line, " ")
}
