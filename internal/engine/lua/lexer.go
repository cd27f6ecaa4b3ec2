package lua

import (
	"fmt"
	"strings"
)

// token is a keyword or an operator as it is spelled, or one of the constants below.
type token string

const (
	tokenName   token = "<name>"
	tokenNumber token = "<number>"
	tokenString token = "<string>"
	tokenEnd    token = "<eof>"
)

var keywords = func() map[string]token {
	all := map[string]token{}
	for word := range strings.FieldsSeq("and break do else elseif end false for function if in local nil not or repeat return then true until while") {
		all[word] = token(word)
	}
	return all
}()

// lexeme is a token with its contents.
type lexeme struct {
	token token
	// text is a name, a numeral, or a string with its delimiters.
	text   string
	number float64
	// delimiterBytes is the length of each of a string's delimiters.
	delimiterBytes int
}

func (l lexeme) contents() string { return l.text[l.delimiterBytes : len(l.text)-l.delimiterBytes] }

// String returns the lexeme as a message quotes it.
func (l lexeme) String() string {
	switch {
	case l.text != "":
		return l.text
	case len(l.token) == 1 && (l.token[0] < ' ' || l.token[0] == 0x7f):
		return fmt.Sprintf("char(%d)", l.token[0])
	}
	return string(l.token)
}

// SyntaxError says why source cannot be compiled.
type SyntaxError string

func (e SyntaxError) Error() string { return string(e) }

// progressBytes is how much source is read between calls of progress.
const progressBytes = 1024

// lexer splits source into tokens. It panics with a SyntaxError.
type lexer struct {
	source, chunkName string
	position          int
	// line is that of position, and previousLine that of the last token taken.
	line, previousLine int
	current            lexeme
	// peeked is the token after current, if it has been read.
	peeked lexeme

	progress     func()
	nextProgress int
}

// advance takes the current token.
func (l *lexer) advance() {
	l.previousLine = l.line
	if l.peeked.token != "" {
		l.current, l.peeked = l.peeked, lexeme{}
	} else {
		l.current = l.scan()
	}
}

func (l *lexer) peek() token {
	l.peeked = l.scan()
	return l.peeked.token
}

func (l *lexer) failAtLine(message string) {
	panic(SyntaxError(fmt.Sprintf("%s:%d: %s", shortChunkName(l.chunkName, syntaxErrorNameBytes), l.line, message)))
}

func (l *lexer) failNear(message, near string) {
	l.failAtLine(message + " near '" + quotable(near) + "'")
}

// fail reports a mistake at the current token.
func (l *lexer) fail(message string) {
	if l.current.token == "\x00" {
		l.failAtLine(message)
	}
	l.failNear(message, l.current.String())
}

func (l *lexer) atEnd() bool { return l.position == len(l.source) }

// next returns the next byte without taking it, or 0 at the end.
func (l *lexer) next() byte {
	if l.atEnd() {
		return 0
	}
	return l.source[l.position]
}

// skip takes one byte.
func (l *lexer) skip() {
	if l.position++; l.position >= l.nextProgress {
		l.nextProgress = l.position + progressBytes
		l.progress()
	}
}

func (l *lexer) skipIf(c byte) bool {
	if l.next() != c {
		return false
	}
	l.skip()
	return true
}

func (l *lexer) skipWhile(belongs func(byte) bool) {
	for !l.atEnd() && belongs(l.next()) {
		l.skip()
	}
}

func isLineBreak(c byte) bool { return c == '\n' || c == '\r' }

// skipLineBreak takes LF, CR, or the two in either order.
func (l *lexer) skipLineBreak() {
	first := l.next()
	l.skip()
	if second := l.next(); isLineBreak(second) && second != first {
		l.skip()
	}
	l.line++
}

func (l *lexer) scan() lexeme {
	for !l.atEnd() {
		switch c, rest := l.next(), l.source[l.position:]; {
		case isLineBreak(c):
			l.skipLineBreak()
		case IsSpace(c):
			l.skip()
		case strings.HasPrefix(rest, "--"):
			l.skipComment()
		case isDigit(c) || c == '.' && len(rest) > 1 && isDigit(rest[1]):
			return l.scanNumber()
		case isNameByte(c):
			return l.scanWord()
		case c == '"' || c == '\'':
			return l.scanQuotedString()
		case c == '[':
			return l.scanBracket()
		default:
			return l.scanOperator()
		}
	}
	return lexeme{token: tokenEnd}
}

func (l *lexer) scanWord() lexeme {
	start := l.position
	l.skipWhile(isNameByte)
	word := l.source[start:l.position]
	if keyword, ok := keywords[word]; ok {
		return lexeme{token: keyword}
	}
	return lexeme{token: tokenName, text: word}
}

func (l *lexer) scanOperator() lexeme {
	start := l.position
	l.skip()
	switch l.source[start] {
	case '=', '<', '>', '~':
		l.skipIf('=')
	case '.':
		if l.skipIf('.') {
			l.skipIf('.')
		}
	}
	return lexeme{token: token(l.source[start:l.position])}
}

func (l *lexer) scanNumber() lexeme {
	start := l.position
	l.skipWhile(func(c byte) bool { return isDigit(c) || c == '.' })
	if l.skipIf('e') || l.skipIf('E') {
		_ = l.skipIf('+') || l.skipIf('-')
	}
	l.skipWhile(isNameByte)
	numeral := l.source[start:l.position]
	number, ok := parseNumber(numeral)
	if !ok {
		l.failNear("malformed number", numeral)
	}
	return lexeme{token: tokenNumber, text: numeral, number: number}
}
