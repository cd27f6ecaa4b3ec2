package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// maxEchoBytes is how much of the user's text a message repeats.
const maxEchoBytes = 100

func shorten(s string) string {
	if len(s) > maxEchoBytes {
		return s[:maxEchoBytes] + "..."
	}
	return s
}

// leadingName cuts s where a value may start, since the value may be a password.
func leadingName(s string) string {
	end := strings.IndexFunc(s, func(r rune) bool { return r == '=' || r == ':' || unicode.IsSpace(r) })
	if end > 0 {
		s = s[:end]
	}
	return shorten(s)
}

func (l *loader) unknownDirective(word string) error {
	name := leadingName(word)
	if l.options[name] != nil {
		return fmt.Errorf("%s: a plain space must follow the name, not %+q", name, []rune(word[len(name):])[0])
	}
	if meant := l.closestName(name); meant != "" {
		return fmt.Errorf("unknown directive %+q; did you mean %q?", name, meant)
	}
	return fmt.Errorf("unknown directive %+q", name)
}

// syntaxHint explains the habits from other formats that lead to err.
func syntaxHint(words []string, err error) string {
	startsWith := func(prefix string) func(string) bool {
		return func(word string) bool { return strings.HasPrefix(word, prefix) }
	}
	switch {
	case words[0] == "=":
		return "; leave out the ="
	case slices.ContainsFunc(words[1:], startsWith("#")):
		return "; a comment needs a line of its own"
	case startsWith("--")(words[0]):
		return "; its value seems to be missing"
	case errors.Is(err, errWordCount) && len(words) > 1:
		return "; a value with spaces needs quotes"
	}
	return ""
}

// closestName returns the directive that name is likely a slip for, or "".
func (l *loader) closestName(name string) string {
	closest, least := "", min(1+len(name)/6, 3)+1
	for _, known := range append(slices.Sorted(maps.Keys(l.options)), "include") {
		if d := editDistance(shorten(name), known); d > 0 && d < least {
			closest, least = known, d
		}
	}
	return closest
}

// editDistance counts insertions, deletions, substitutions and swaps of adjacent bytes.
func editDistance(a, b string) int {
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, previous, row = previous, row, older
		row[0] = i + 1
		for j := range len(b) {
			substitution := previous[j]
			if a[i] != b[j] {
				substitution++
			}
			row[j+1] = min(substitution, previous[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
