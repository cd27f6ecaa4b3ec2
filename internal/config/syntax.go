package config

import (
	"errors"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
)

// splitLine returns the words of a line of redis.conf: none for a blank line or a comment.
func splitLine(line string) ([]string, error) {
	if strings.HasPrefix(strings.TrimLeft(line, " \t\v\f"), "#") {
		return nil, nil
	}
	return splitWords(line)
}

// splitWords follows the quoting rules that redis.conf shares with inline commands.
func splitWords(line string) ([]string, error) {
	split, balanced := resp.SplitLine(nil, []byte(line))
	if !balanced {
		return nil, errors.New("unbalanced quotes, or no space after a closing quote")
	}
	words := make([]string, len(split))
	for i, word := range split {
		words[i] = string(word)
	}
	return words, nil
}

// quote writes word in printable ASCII, so that splitLine reads it back as one word.
func quote(word string) string {
	special := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"'\#`, r) }
	if word != "" && !strings.ContainsFunc(word, special) {
		return word
	}
	return string(resp.AppendQuoted(nil, []byte(word)))
}

func joinLine(name string, words []string) string {
	line := []string{name}
	for _, word := range words {
		line = append(line, quote(word))
	}
	return strings.Join(line, " ")
}
