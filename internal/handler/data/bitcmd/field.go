package bitcmd

import (
	"bytes"
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// field is an integer somewhere in a string.
type field struct {
	offset, width int64
	signed        bool
}

// parseOffset places f by argument i. If byIndex is set, "#n" means n times its width.
func (f *field) parseOffset(c *command.Call, i int, byIndex bool) bool {
	digits, scaled := bytes.CutPrefix(c.Args[i], []byte("#"))
	n, ok := resp.ParseInt(digits)
	if f.offset = n; scaled {
		f.offset, ok = n*f.width, ok && byIndex && n <= math.MaxInt64/f.width
	}
	if !ok || n < 0 || f.offset/8 >= c.MaxTextBytes() {
		c.Out.Error("ERR bit offset is not an integer or out of range")
		return false
	}
	return true
}

// window is the bytes that a field touches.
type window [9]byte

func (f field) firstByte() int { return int(f.offset / 8) }
func (f field) endByte() int   { return f.firstByte() + int(f.offset%8+f.width+7)/8 }

func (f field) window(text *value.Text) (w window) {
	text.ReadAt(w[:f.endByte()-f.firstByte()], f.firstByte())
	return w
}

// truncate keeps as many low bits of n as the field has.
func (f field) truncate(n int64) int64 {
	spare := 64 - f.width
	if f.signed {
		return n << spare >> spare
	}
	return int64(uint64(n) << spare >> spare)
}

// get reads zeros past the end of the string.
func (f field) get(text *value.Text) int64 {
	w := f.window(text)
	var n int64
	for bit := f.offset % 8; bit < f.offset%8+f.width; bit++ {
		n = n<<1 | int64(w[bit/8]>>(7-bit%8)&1)
	}
	return f.truncate(n)
}

func (f field) set(text *value.Text, n int64) {
	w := f.window(text)
	for bit := f.offset%8 + f.width - 1; bit >= f.offset%8; bit, n = bit-1, n>>1 {
		w[bit/8] = w[bit/8]&^(0x80>>(bit%8)) | byte(n&1)<<(7-bit%8)
	}
	text.WriteAt(w[:f.endByte()-f.firstByte()], f.firstByte())
}

// limits returns the least and the greatest value of the field.
func (f field) limits() (low, high int64) {
	if f.signed {
		low = -1 << (f.width - 1)
		return low, ^low
	}
	return 0, ^(-1 << f.width)
}
