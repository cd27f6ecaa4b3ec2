package command

import (
	"strconv"

	"github.com/sluice/sluice/internal/redis/longdouble"
)

// digitBuffers spare counters an allocation: what is stored escapes to the heap.
var digitBuffers = NewLocal[[40]byte]()

// Digits returns n in decimal, valid until the next call.
func (c *Call) Digits(n int64) []byte {
	return strconv.AppendInt(digitBuffers.Of(c.Client)[:0], n, 10)
}

// AddInts returns a counter's next value, or replies that it would overflow.
func (c *Call) AddInts(current, increment int64) (int64, bool) {
	sum := current + increment
	if (sum < current) != (increment < 0) {
		c.Out.Error("ERR increment or decrement would overflow")
		return 0, false
	}
	return sum, true
}

// AddFloats returns the text of a counter's next value, valid as that of Digits is, or
// replies that it would not be finite.
func (c *Call) AddFloats(current, increment longdouble.Number) ([]byte, bool) {
	sum, ok := longdouble.Add(current, increment)
	if !ok {
		c.Out.Error("ERR increment would produce NaN or Infinity")
		return nil, false
	}
	return sum.AppendText(digitBuffers.Of(c.Client)[:0]), true
}
