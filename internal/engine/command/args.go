package command

import (
	"bytes"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

func lowerCase(letter byte) byte {
	if letter-'A' <= 'Z'-'A' {
		return letter + 'a' - 'A'
	}
	return letter
}

// Is reports whether arg is word, in any letter case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, letter := range arg {
		if lowerCase(letter) != lowerCase(word[i]) {
			return false
		}
	}
	return true
}

// Is reports whether argument i exists and is word, in any letter case.
func (c *Call) Is(i int, word string) bool { return i < len(c.Args) && Is(c.Args[i], word) }

// Strings returns copies of the arguments from position first on.
func (c *Call) Strings(first int) []string {
	words := make([]string, 0, len(c.Args)-first)
	for _, arg := range c.Args[first:] {
		words = append(words, string(arg))
	}
	return words
}

// TooManyArgs reports whether a subcommand has more than limit arguments, its
// names included, and then replies as Redis does.
func (c *Call) TooManyArgs(limit int) bool {
	if len(c.Args) > limit {
		c.SubcommandSyntaxError()
	}
	return len(c.Args) > limit
}

// Int parses argument i. Like the parsers below, it replies with the error itself.
func (c *Call) Int(i int) (int64, bool) {
	n, ok := resp.ParseInt(c.Args[i])
	if !ok {
		c.Out.Error(ErrNotInteger)
	}
	return n, ok
}

// IntIn parses an integer from low to high. message, if not empty, replaces both
// the usual errors.
func (c *Call) IntIn(i int, low, high int64, message string) (int64, bool) {
	n, ok := resp.ParseInt(c.Args[i])
	switch {
	case ok && n >= low && n <= high:
		return n, true
	case message != "":
		c.Out.Error(message)
	case !ok:
		c.Out.Error(ErrNotInteger)
	default:
		c.Out.Errorf("ERR value is out of range, value must between %d and %d", low, high)
	}
	return 0, false
}

// IntBetween is IntIn with a message only for an integer that is out of range.
func (c *Call) IntBetween(i int, low, high int64, outOfRange string) (int64, bool) {
	n, ok := c.Int(i)
	if ok && (n < low || n > high) {
		c.Out.Error(outOfRange)
		return 0, false
	}
	return n, ok
}

// Count parses an integer that must not be negative.
func (c *Call) Count(i int) (int64, bool) {
	return c.IntIn(i, 0, math.MaxInt64, "ERR value is out of range, must be positive")
}

// Float parses a number that may be infinite.
func (c *Call) Float(i int) (float64, bool) {
	f, ok := ParseFloat(c.Args[i])
	if !ok {
		c.Out.Error(ErrNotFloat)
	}
	return f, ok
}

// maxFloatBytes is the longest number that Redis reads as a long double.
const maxFloatBytes = 5 << 10

// ParseFloat reads a number as C's strtod does, and refuses what Redis refuses:
// NaN, spaces, and overflow or underflow to zero.
func ParseFloat(text []byte) (float64, bool) {
	if n, ok := resp.ParseInt(text); ok {
		return float64(n), true
	}
	if len(text) > maxFloatBytes || bytes.IndexByte(text, '_') >= 0 {
		return 0, false
	}
	f, err := strconv.ParseFloat(string(text), 64)
	if err == nil && f != 0 {
		return f, !math.IsNaN(f)
	}
	hex := bytes.ContainsAny(text, "xX")
	if hex && errors.Is(err, strconv.ErrSyntax) {
		// Go wants an exponent on a hexadecimal number, and C does not.
		f, err = strconv.ParseFloat(string(text)+"p0", 64)
	}
	if err != nil || math.IsNaN(f) {
		return 0, false
	}
	if exponent := bytes.IndexAny(text, "eE"); f == 0 && !hex && exponent >= 0 && bytes.ContainsAny(text[:exponent], "123456789") {
		return 0, false
	}
	return f, true
}

// TimeoutSeconds parses the timeout of a command like BLPOP. Zero is no limit.
func (c *Call) TimeoutSeconds(i int) (time.Duration, bool) {
	seconds, ok := ParseFloat(c.Args[i])
	if !ok {
		c.Out.Error("ERR timeout is not a float or out of range")
		return 0, false
	}
	return c.timeout(math.Ceil(seconds * 1000))
}

// TimeoutMillis parses the timeout of a command like XREAD. Zero is no limit.
func (c *Call) TimeoutMillis(i int) (time.Duration, bool) {
	millis, ok := c.IntIn(i, math.MinInt64, math.MaxInt64, "ERR timeout is not an integer or out of range")
	if !ok {
		return 0, false
	}
	return c.timeout(float64(millis))
}

func (c *Call) timeout(millis float64) (time.Duration, bool) {
	const century = 100 * 365 * 24 * time.Hour
	switch {
	case millis < 0:
		c.Out.Error("ERR timeout is negative")
	case millis >= float64(math.MaxInt64-c.Tx.NowMillis()):
		c.Out.Error("ERR timeout is out of range")
	default:
		return time.Duration(min(millis, float64(century.Milliseconds()))) * time.Millisecond, true
	}
	return 0, false
}
