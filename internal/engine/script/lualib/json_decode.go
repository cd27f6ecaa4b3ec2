package lualib

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/engine/lua"
)

// jsonToken is a kind of token by the name that errors give it, or else what is wrong
// with the text.
type jsonToken string

const (
	objectBegin  jsonToken = "T_OBJ_BEGIN"
	objectEnd    jsonToken = "T_OBJ_END"
	arrayBegin   jsonToken = "T_ARR_BEGIN"
	arrayEnd     jsonToken = "T_ARR_END"
	stringToken  jsonToken = "T_STRING"
	numberToken  jsonToken = "T_NUMBER"
	booleanToken jsonToken = "T_BOOLEAN"
	nullToken    jsonToken = "T_NULL"
	colon        jsonToken = "T_COLON"
	comma        jsonToken = "T_COMMA"
	endOfText    jsonToken = "T_END"

	invalidToken  jsonToken = "invalid token"
	invalidNumber jsonToken = "invalid number"
)

var punctuation = [256]jsonToken{'{': objectBegin, '}': objectEnd, '[': arrayBegin, ']': arrayEnd, ':': colon, ',': comma}

type jsonDecoder struct {
	*JSONSettings
	s        *lua.State
	text     string
	position int
	// token is the latest one, which starts at tokenStart. If it is a scalar, value is that.
	token      jsonToken
	tokenStart int
	value      lua.Value
}

func decodeJSON(s *lua.State, settings *JSONSettings) int {
	needOneArg(s)
	d := jsonDecoder{JSONSettings: settings, s: s, text: s.StringArg(1)}
	if len(d.text) >= 2 && (d.text[0] == 0 || d.text[1] == 0) {
		s.Errorf("JSON parser does not support UTF-16 or UTF-32")
	}
	d.scan()
	result := d.parseValue(1)
	d.scan()
	d.require(endOfText, "the end")
	return s.Return(result)
}

func (d *jsonDecoder) require(token jsonToken, expected string) {
	if d.token != token {
		d.fail(expected)
	}
}

func (d *jsonDecoder) fail(expected string) {
	d.s.Errorf("Expected %s but found %s at character %d", expected, d.token, d.tokenStart+1)
}

// parseValue parses the value that starts with the latest token.
func (d *jsonDecoder) parseValue(depth int) lua.Value {
	switch d.token {
	case stringToken, numberToken, booleanToken, nullToken:
		return d.value
	case objectBegin, arrayBegin:
	default:
		d.fail("value")
	}
	if depth > min(d.decodeDepth, maxDepth) {
		d.s.Errorf("Found too many nested data structures (%d) at character %d", depth, d.position)
	}
	// The table grows entry by entry, which decides the order of its keys.
	t := d.s.NewTable(0, 0)
	if d.token == objectBegin {
		d.parseObject(t, depth+1)
	} else {
		d.parseArray(t, depth+1)
	}
	return t.Value()
}

func (d *jsonDecoder) parseObject(t *lua.Table, depth int) {
	d.scan()
	if d.token == objectEnd {
		return
	}
	for {
		d.require(stringToken, "object key string")
		key := d.value
		d.scan()
		d.require(colon, "colon")
		d.scan()
		d.s.RawSet(t, key, d.parseValue(depth))
		d.scan()
		if d.token == objectEnd {
			return
		}
		d.require(comma, "comma or object end")
		d.scan()
	}
}

func (d *jsonDecoder) parseArray(t *lua.Table, depth int) {
	d.scan()
	if d.token == arrayEnd {
		return
	}
	for index := 1; ; index++ {
		d.s.SetItem(t, index, d.parseValue(depth))
		d.scan()
		if d.token == arrayEnd {
			return
		}
		d.require(comma, "comma or array end")
		d.scan()
	}
}

// byteAt returns NUL at the end of the text. A NUL inside it ends it too.
func (d *jsonDecoder) byteAt(position int) byte {
	if position >= len(d.text) {
		return 0
	}
	return d.text[position]
}

// scan reads the next token.
func (d *jsonDecoder) scan() {
	d.s.Spend(4)
	c := d.byteAt(d.position)
	for c == ' ' || c == '\t' || c == '\n' || c == '\r' {
		d.s.Spend(1)
		d.position++
		c = d.byteAt(d.position)
	}
	d.tokenStart = d.position
	switch rest := d.text[d.position:]; {
	case punctuation[c] != "":
		d.token = punctuation[c]
		d.position++
	case c == '"':
		d.scanString()
	case c == '-' || c >= '0' && c <= '9':
		d.scanNumber(rest)
	case c == 0:
		d.token = endOfText
	case strings.HasPrefix(rest, "true"):
		d.take(booleanToken, lua.Bool(true), len("true"))
	case strings.HasPrefix(rest, "false"):
		d.take(booleanToken, lua.Bool(false), len("false"))
	case strings.HasPrefix(rest, "null"):
		d.take(nullToken, lua.Null, len("null"))
	case d.decodeInvalid == on && isOutsideJSON(rest):
		d.scanNumber(rest)
	default:
		d.token = invalidToken
	}
}

func (d *jsonDecoder) take(token jsonToken, value lua.Value, length int) {
	d.token, d.value = token, value
	d.position += length
}

func (d *jsonDecoder) scanNumber(rest string) {
	number, length := lua.ScanNumber(rest)
	d.s.Spend(4 * length)
	if length == 0 || d.decodeInvalid == off && isOutsideJSON(rest) {
		d.token = invalidNumber
		return
	}
	d.take(numberToken, lua.Number(number), length)
}

// isOutsideJSON reports whether text starts like a numeral that C reads and JSON does not
// allow: with a plus, a leading zero, "0x", "inf" or "nan".
func isOutsideJSON(text string) bool {
	if strings.HasPrefix(text, "+") {
		return true
	}
	text = strings.TrimPrefix(text, "-")
	start := strings.ToLower(text[:min(len(text), 3)])
	return start == "inf" || start == "nan" || len(start) > 1 && start[0] == '0' && strings.IndexByte("x0123456789", start[1]) >= 0
}

func (d *jsonDecoder) scanString() {
	d.position++
	plain := d.scanPlainText()
	if d.byteAt(d.position) == '"' {
		d.take(stringToken, d.s.NewString(plain), 1)
		return
	}
	out := d.s.NewBuffer()
	out.String(plain)
	for d.byteAt(d.position) != '"' {
		if mistake := d.scanEscape(out); mistake != "" {
			d.token, d.tokenStart = mistake, d.position
			out.Discard()
			return
		}
		out.String(d.scanPlainText())
	}
	d.take(stringToken, out.Value(), 1)
}

func (d *jsonDecoder) scanPlainText() string {
	text, end := d.text, d.position
	for ; end < len(text) && text[end] != '"' && text[end] != '\\' && text[end] != 0; end++ {
		if end%1024 == 0 {
			d.s.Spend(512)
		}
	}
	plain := text[d.position:end]
	d.position = end
	return plain
}

func (d *jsonDecoder) scanEscape(out lua.Buffer) (mistake jsonToken) {
	d.s.Spend(8)
	switch letter := d.byteAt(d.position + 1); {
	case d.byteAt(d.position) == 0:
		return "unexpected end of string"
	case escapedBytes[letter] != 0:
		out.Byte(escapedBytes[letter])
		d.position += 2
		return ""
	case letter != 'u':
		return "invalid escape code"
	}
	const escapeBytes = len(`\u0000`)
	character, length := d.codeUnitAt(d.position), escapeBytes
	if utf16.IsSurrogate(character) {
		character, length = utf16.DecodeRune(character, d.codeUnitAt(d.position+escapeBytes)), 2*escapeBytes
		if character == utf8.RuneError {
			character = -1
		}
	}
	if character < 0 {
		return "invalid unicode escape code"
	}
	var encoded [utf8.UTFMax]byte
	out.Bytes(utf8.AppendRune(encoded[:0], character))
	d.position += length
	return ""
}

// codeUnitAt reads an escape such as \u00e9, or returns -1.
func (d *jsonDecoder) codeUnitAt(position int) rune {
	digits, ok := strings.CutPrefix(d.text[position:], `\u`)
	if !ok || len(digits) < 4 {
		return -1
	}
	unit, err := strconv.ParseUint(digits[:4], 16, 16)
	if err != nil {
		return -1
	}
	return rune(unit)
}
