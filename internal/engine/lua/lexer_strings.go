package lua

import "strings"

func (l *lexer) scanQuotedString() lexeme {
	quote := l.next()
	text := []byte{quote}
	l.skip()
	for !l.skipIf(quote) {
		switch c := l.next(); {
		case l.atEnd():
			l.failNear("unfinished string", string(tokenEnd))
		case isLineBreak(c):
			l.failNear("unfinished string", string(text))
		case c == '\\':
			l.skip()
			text = l.appendEscape(text)
		default:
			l.skip()
			text = append(text, c)
		}
	}
	return lexeme{token: tokenString, text: string(append(text, quote)), delimiterBytes: 1}
}

// appendEscape reads what follows a backslash. An unknown escape stands for itself.
func (l *lexer) appendEscape(text []byte) []byte {
	c := l.next()
	switch {
	case l.atEnd():
		return text
	case isLineBreak(c):
		l.skipLineBreak()
		return append(text, '\n')
	case isDigit(c):
		code := 0
		for digits := 0; digits < 3 && isDigit(l.next()); digits++ {
			code = code*10 + int(l.next()-'0')
			l.skip()
		}
		if code > 255 {
			l.failNear("escape sequence too large", string(text))
		}
		return append(text, byte(code))
	}
	l.skip()
	if i := strings.IndexByte("abfnrtv", c); i >= 0 {
		c = "\a\b\f\n\r\t\v"[i]
	}
	return append(text, c)
}

// skipBracketStart takes a bracket and the equals signs after it. It reports whether a
// second bracket follows, which it leaves.
func (l *lexer) skipBracketStart() (level int, isLong bool) {
	bracket := l.next()
	l.skip()
	for l.skipIf('=') {
		level++
	}
	return level, l.next() == bracket
}

func (l *lexer) scanBracket() lexeme {
	start := l.position
	level, isLong := l.skipBracketStart()
	if !isLong && level > 0 {
		l.failNear("invalid long string delimiter", l.source[start:l.position])
	} else if !isLong {
		return lexeme{token: "["}
	}
	text := l.scanLongBracket([]byte(l.source[start:l.position+1]), level, "string")
	return lexeme{token: tokenString, text: string(text), delimiterBytes: level + 2}
}

func (l *lexer) skipComment() {
	l.skip()
	l.skip()
	if l.next() == '[' {
		if level, isLong := l.skipBracketStart(); isLong {
			l.scanLongBracket(nil, level, "comment")
			return
		}
	}
	l.skipWhile(func(c byte) bool { return !isLineBreak(c) })
}

// scanLongBracket starts at the second opening bracket, and appends all up to the last closing one.
func (l *lexer) scanLongBracket(text []byte, level int, what string) []byte {
	l.skip()
	if isLineBreak(l.next()) {
		l.skipLineBreak()
	}
	for {
		start := l.position
		switch c := l.next(); {
		case l.atEnd():
			l.failNear("unfinished long "+what, string(tokenEnd))
		case isLineBreak(c):
			l.skipLineBreak()
			text = append(text, '\n')
			continue
		case c == ']':
			if found, isLong := l.skipBracketStart(); isLong && found == level {
				l.skip()
				return append(text, l.source[start:l.position]...)
			}
		default:
			l.skip()
		}
		text = append(text, l.source[start:l.position]...)
	}
}
