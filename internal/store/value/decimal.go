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

// sharedText returns the text of an integer below sharedLimit, which stays valid for ever.
func sharedText(n uint) []byte {
	text := &sharedDecimals[n]
	// The last digit counts even if it is a zero.
	zeros := bits.TrailingZeros32(binary.LittleEndian.Uint32(text[:])&0x0f0f0f|1<<24) / 8
	return text[zeros:]
}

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
