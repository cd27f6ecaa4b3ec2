package value

import (
	"encoding/binary"
	"math/bits"
)

// Integers below sharedLimit are the common ones in hashes and streams. Their text is in one
// table, so reading one that is stored as a number needs neither arithmetic nor a buffer.
const (
	sharedDigits = 4
	sharedLimit  = 10_000
)

// sharedDecimals holds "0000" to "9999". Nothing writes to it once it is made.
var sharedDecimals = func() (table [sharedLimit][sharedDigits]byte) {
	for n := range table {
		table[n] = [sharedDigits]byte{'0' + byte(n/1000), '0' + byte(n/100%10), '0' + byte(n/10%10), '0' + byte(n%10)}
	}
	return table
}()

// sharedWord returns the four digits of an integer below sharedLimit, the first in the lowest byte.
func sharedWord(n uint) uint32 { return binary.LittleEndian.Uint32(sharedDecimals[n][:]) }

// leadingZeros counts the zeros before a sharedWord's first other digit, or before its last.
func leadingZeros(word uint32) int { return bits.TrailingZeros32(word&0x0f0f0f|1<<24) / 8 }

// sharedText returns the text of an integer below sharedLimit, which stays valid for ever.
func sharedText(n uint) []byte { return sharedDecimals[n][leadingZeros(sharedWord(n)):] }

// parseShared reports whether text is what sharedText returns for some integer.
func parseShared(text []byte) (n uint, ok bool) {
	if len(text) == 0 || len(text) > sharedDigits || text[0] == '0' && len(text) > 1 {
		return 0, false
	}
	for _, c := range text {
		if c-'0' > 9 {
			return 0, false
		}
		n = n*10 + uint(c-'0')
	}
	return n, true
}

// digits is room for the text of any int64.
type digits [5 * sharedDigits]byte

// format writes n at the end of d, and may overwrite up to three bytes before it.
func (d *digits) format(n int64) []byte {
	magnitude, at := uint64(max(n, -n)), len(d)-sharedDigits
	for ; magnitude >= sharedLimit; magnitude, at = magnitude/sharedLimit, at-sharedDigits {
		*(*[sharedDigits]byte)(d[at:]) = sharedDecimals[magnitude%sharedLimit]
	}
	*(*[sharedDigits]byte)(d[at:]) = sharedDecimals[magnitude]
	at += sharedDigits - len(sharedText(uint(magnitude)))
	if n < 0 {
		at--
		d[at] = '-'
	}
	return d[at:]
}

// decimals makes the text of a series of integers. It never uses memory twice, so
// whoever walks a value may keep what the walk yields.
type decimals struct{ free []byte }

// A block has room for integers of usualDigits, and is small enough to be cheap if a walk ends early.
const (
	usualDigits      = 7
	maxBlockIntegers = 64
)

// text formats n, after which so many more may come.
func (d *decimals) text(n int64, more int) []byte {
	if uint64(n) < sharedLimit {
		return sharedText(uint(n))
	}
	if len(d.free) < len(digits{}) {
		d.free = make([]byte, len(digits{})+usualDigits*min(more, maxBlockIntegers))
	}
	room := (*digits)(d.free[len(d.free)-len(digits{}):])
	var text []byte
	if uint64(n) < sharedLimit*sharedLimit {
		// Most ids are two groups of digits, which take no loop.
		high, low := sharedWord(uint(n)/sharedLimit), sharedWord(uint(n)%sharedLimit)
		text = room[len(room)-2*sharedDigits:]
		binary.LittleEndian.PutUint64(text, uint64(high)|uint64(low)<<32)
		text = text[leadingZeros(high):]
	} else {
		text = room.format(n)
	}
	d.free = d.free[:len(d.free)-len(text)]
	return text
}
