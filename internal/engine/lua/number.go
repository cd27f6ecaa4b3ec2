package lua

import (
	"math"
	"strconv"
	"strings"
)

const (
	// NumberPrecision is how many significant digits Lua prints.
	NumberPrecision = 14
	// maxNumeralBytes bounds the time that one conversion can take.
	maxNumeralBytes = 64 << 10
)

// AppendNumber formats a number as C's %g does, with a precision of 1 to 14.
func AppendNumber(out []byte, f float64, precision int) []byte {
	if whole := int64(f); float64(whole) == f && whole != 0 && math.Abs(f) < 1e14 && precision == NumberPrecision {
		return strconv.AppendInt(out, whole, 10)
	}
	if !math.IsNaN(f) && !math.IsInf(f, 0) {
		return strconv.AppendFloat(out, f, 'g', precision, 64)
	}
	if math.Signbit(f) {
		out = append(out, '-')
	}
	if math.IsNaN(f) {
		return append(out, "nan"...)
	}
	return append(out, "inf"...)
}

// ToNumber returns a number as it is, and a string that spells one as that number.
func (s *State) ToNumber(v Value) (f float64, ok bool) {
	if v.IsNumber() {
		return v.Float(), true
	}
	if !v.IsString() {
		return 0, false
	}
	s.Spend(min(v.length(), maxNumeralBytes))
	return parseNumber(v.text())
}

// parseNumber reads a numeral with any space around it. As in C, a NUL ends the text.
func parseNumber(text string) (f float64, ok bool) {
	bounded := text[:min(len(text), maxNumeralBytes)]
	start := skip(bounded, 0, IsSpace)
	f, length := ScanNumber(bounded[start:])
	end := skip(bounded, start+length, IsSpace)
	return f, length > 0 && (end == len(text) || text[end] == 0)
}

// ScanNumber reads the longest numeral at the start of text, by the rules of C's strtod:
// decimal, hexadecimal, "inf" or "nan". The length is 0 if there is none.
func ScanNumber(text string) (f float64, length int) {
	text = text[:min(len(text), maxNumeralBytes)]
	sign, start := 1.0, 0
	if text != "" && (text[0] == '-' || text[0] == '+') {
		start = 1
		if text[0] == '-' {
			sign = -1
		}
	}
	f, length = scanUnsigned(text[start:])
	if length == 0 {
		return 0, 0
	}
	return math.Copysign(f, sign), start + length
}

func scanUnsigned(text string) (f float64, length int) {
	// Most numerals are short whole numbers, which are exact.
	whole, digits := 0, 0
	for digits < len(text) && digits < 15 && isDigit(text[digits]) {
		whole = whole*10 + int(text[digits]-'0')
		digits++
	}
	if digits > 0 && (digits == len(text) || text[digits] != '.' && !isNameByte(text[digits])) {
		return float64(whole), digits
	}
	if hasPrefixFold(text, "0x") {
		if end := mantissaEnd(text, 2, isHexDigit); end > 2 {
			length = exponentEnd(text, end, 'p')
			numeral := text[:length]
			if length == end {
				numeral += "p0"
			}
			f, _ = strconv.ParseFloat(numeral, 64) // out of range gives infinity, as in C
			return f, length
		}
	}
	if end := mantissaEnd(text, 0, isDigit); end > 0 {
		length = exponentEnd(text, end, 'e')
		f, _ = strconv.ParseFloat(text[:length], 64)
		return f, length
	}
	return scanNonFinite(text)
}

func scanNonFinite(text string) (f float64, length int) {
	switch {
	case hasPrefixFold(text, "infinity"):
		return math.Inf(1), len("infinity")
	case hasPrefixFold(text, "inf"):
		return math.Inf(1), len("inf")
	case hasPrefixFold(text, "nan("):
		if end := skip(text, len("nan("), isNameByte); strings.HasPrefix(text[end:], ")") {
			return quietNaN, end + 1
		}
		return quietNaN, len("nan")
	case hasPrefixFold(text, "nan"):
		return quietNaN, len("nan")
	}
	return 0, 0
}

var quietNaN = math.Float64frombits(0x7ff8 << 48)

// mantissaEnd returns where digits with an optional point end, or start if there is no digit.
func mantissaEnd(text string, start int, digit func(byte) bool) int {
	end := skip(text, start, digit)
	if end < len(text) && text[end] == '.' {
		if fractionEnd := skip(text, end+1, digit); fractionEnd > start+1 {
			return fractionEnd
		}
	}
	return end
}

// exponentEnd returns where a complete exponent ends, or start if there is none.
func exponentEnd(text string, start int, letter byte) int {
	if start == len(text) || text[start]|caseBit != letter {
		return start
	}
	digits := start + 1
	if digits < len(text) && (text[digits] == '-' || text[digits] == '+') {
		digits++
	}
	if end := skip(text, digits, isDigit); end > digits {
		return end
	}
	return start
}

// Truncate converts a number to an integer as C does on x86: what does not fit becomes
// the lowest integer.
func Truncate(f float64) int64 {
	if math.Abs(f) < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// modulo is Lua 5.1's formula. The conversion keeps the product from being fused with the subtraction.
func modulo(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) }

// caseBit is set in lower-case letters.
const caseBit = 0x20

// IsSpace reports whether C counts the byte as white space.
func IsSpace(c byte) bool { return c == ' ' || c >= '\t' && c <= '\r' }

func isDigit(c byte) bool    { return c >= '0' && c <= '9' }
func isHexDigit(c byte) bool { return isDigit(c) || c|caseBit >= 'a' && c|caseBit <= 'f' }
func isNameByte(c byte) bool { return isDigit(c) || c == '_' || c|caseBit >= 'a' && c|caseBit <= 'z' }

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

func skip(text string, at int, belongs func(byte) bool) int {
	for at < len(text) && belongs(text[at]) {
		at++
	}
	return at
}
