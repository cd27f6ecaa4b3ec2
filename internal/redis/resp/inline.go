package resp

import (
	"encoding/hex"
	"strings"
)

// nextInline parses a command typed as one line. redcon's own version lacks \x
// escapes and takes a leading $ for another protocol.
func (p *Parser) nextInline(buf []byte) ([][]byte, int, error) {
	if p.NoInline {
		return nil, 0, unexpected('*', buf[0])
	}
	end := p.find(buf, 0, '\n')
	if end < 0 {
		if len(buf) > MaxLineBytes {
			return nil, 0, ProtocolError("too big inline request")
		}
		return nil, 0, nil
	}
	p.searched = 0
	args, ok := SplitLine(p.args[:0], buf[:end])
	if !ok {
		return nil, 0, ProtocolError("unbalanced quotes in request")
	}
	p.args = args
	return args, end + 1, nil
}

// SplitLine appends the words of line to args, with redis-cli's quoting rules.
// Words without quotes point into line. It reports whether the quotes balance.
func SplitLine(args [][]byte, line []byte) ([][]byte, bool) {
	for i := 0; i < len(line); {
		if isSpace(line[i]) {
			i++
			continue
		}
		start := i
		for i < len(line) && (line[i] > '\'' || strings.IndexByte(" \t\r\n\"'", line[i]) < 0) {
			i++
		}
		word := line[start:i:i]
		if i < len(line) && !isSpace(line[i]) {
			var used int
			word, used = appendQuoted(word, line[i:])
			i += used
			if used == 0 || (i < len(line) && !isSpace(line[i])) {
				return nil, false
			}
		}
		args = append(args, word)
	}
	return args, true
}

func isSpace(c byte) bool { return c == ' ' || (c >= '\t' && c <= '\r') }

// appendQuoted decodes the quoted text at the start of text and returns its
// length, or 0 if the quote never closes.
func appendQuoted(word, text []byte) ([]byte, int) {
	quote := text[0]
	for i := 1; i < len(text); i++ {
		c := text[i]
		switch {
		case c == quote:
			return word, i + 1
		case c != '\\' || i+1 == len(text):
		case quote == '"':
			var used int
			c, used = unescape(text[i+1:])
			i += used
		case text[i+1] == quote:
			c = quote
			i++
		}
		word = append(word, c)
	}
	return nil, 0
}

// unescape decodes what follows a backslash inside double quotes.
func unescape(text []byte) (c byte, used int) {
	if text[0] == 'x' && len(text) >= 3 {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], text[1:3]); err == nil {
			return decoded[0], 3
		}
	}
	if i := strings.IndexByte("nrtba", text[0]); i >= 0 {
		return "\n\r\t\b\a"[i], 1
	}
	return text[0], 1
}

// AppendQuoted appends word in double quotes, escaped so that it stays on one
// line and SplitLine reads it back.
func AppendQuoted(dst, word []byte) []byte {
	dst = append(dst, '"')
	for i, c := range word {
		if named := strings.IndexByte("\n\r\t\b\a\\\"", c); named >= 0 {
			dst = append(dst, '\\', `nrtba\"`[named])
		} else if c < ' ' || c > '~' {
			dst = hex.AppendEncode(append(dst, `\x`...), word[i:i+1])
		} else {
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
