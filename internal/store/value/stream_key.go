package value

import (
	"encoding/binary"
	"math/bits"
)

// An entry's key is its id as two ordered varints: the milliseconds since the stream's base, and
// the sequence number. An ordered varint is big-endian, and starts with a one bit for each byte
// after its first. So keys sort as their ids do, and none is the start of another.

const maxEntryKeyBytes = 2 * (1 + 8)

// appendEntryKey takes an id that is not before baseMillis.
func appendEntryKey(dst []byte, id StreamID, baseMillis uint64) []byte {
	return appendOrdered(appendOrdered(dst, id.Millis-baseMillis), id.Seq)
}

func cutEntryKey(item []byte, baseMillis uint64) (id StreamID, rest []byte) {
	millis, rest := cutOrdered(item)
	seq, rest := cutOrdered(rest)
	return StreamID{baseMillis + millis, seq}, rest
}

func appendOrdered(dst []byte, n uint64) []byte {
	more := (bits.Len64(n|1) - 1) / 7
	if more >= 8 {
		return binary.BigEndian.AppendUint64(append(dst, 0xff), n)
	}
	dst = append(dst, ^byte(0xff>>more)|byte(n>>(8*more)))
	for more--; more >= 0; more-- {
		dst = append(dst, byte(n>>(8*more)))
	}
	return dst
}

func cutOrdered(b []byte) (n uint64, rest []byte) {
	more := bits.LeadingZeros8(^b[0])
	n = uint64(b[0] & (0x7f >> more))
	for _, next := range b[1 : 1+more] {
		n = n<<8 | uint64(next)
	}
	return n, b[1+more:]
}
