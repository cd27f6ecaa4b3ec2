package rdb

import "encoding/binary"

// LZF data is a series of tokens. A first byte below 32 starts a run of that
// many literals plus one. Any other holds a length in its top three bits (7
// means that a byte to add follows) and the top of a 13-bit distance.
const (
	lzfWindow     = 1 << 13
	lzfMaxLiteral = 32
	lzfMaxMatch   = 7 + 255 + 2
	lzfMaxToken   = 1 + lzfMaxLiteral
)

// lzfExpand appends the expansion of src's whole tokens to dst, until dst holds
// limit bytes or more. It reports how much of src it used, and false if a token
// refers to bytes before the start of dst.
func lzfExpand(dst, src []byte, limit int) (out []byte, used int, ok bool) {
	for used < len(src) && len(dst) < limit {
		token := src[used:]
		if token[0] < lzfMaxLiteral {
			size := int(token[0]) + 2
			if size > len(token) {
				break
			}
			dst = append(dst, token[1:size]...)
			used += size
			continue
		}
		length, size := int(token[0]>>5)+2, 2
		if length == 9 {
			size = 3
		}
		if size > len(token) {
			break
		}
		if size == 3 {
			length += int(token[1])
		}
		from := len(dst) - (int(token[0]&31)<<8 | int(token[size-1])) - 1
		if from < 0 {
			return dst, used, false
		}
		// A match may overlap its own output; each round doubles what is available.
		for length > 0 {
			n := min(length, len(dst)-from)
			dst = append(dst, dst[from:from+n]...)
			length -= n
		}
		used += size
	}
	return dst, used, true
}

const lzfTableBits = 12

// lzfCompressor remembers where four-byte sequences were last seen. The table
// is not cleared between strings: a stale position fails the comparison.
type lzfCompressor struct {
	lastSeen [1 << lzfTableBits]int32
}

// compress appends the compressed form of src to dst. It reports false if src
// has no repetition to exploit.
func (c *lzfCompressor) compress(dst, src []byte) (out []byte, ok bool) {
	literals := 0 // where the bytes not yet emitted begin
	for at := 0; at+4 <= len(src); {
		sequence := binary.LittleEndian.Uint32(src[at:])
		seen := &c.lastSeen[sequence*2654435761>>(32-lzfTableBits)]
		from := int(*seen)
		*seen = int32(at)
		if from >= at || at-from > lzfWindow || binary.LittleEndian.Uint32(src[from:]) != sequence {
			at += 1 + (at-literals)>>6 // hurry through data that does not compress
			continue
		}
		length := 4
		for most := min(lzfMaxMatch, len(src)-at); length < most && src[from+length] == src[at+length]; {
			length++
		}
		dst = lzfAppendLiterals(dst, src[literals:at])
		distance := at - from - 1
		if length < 9 {
			dst = append(dst, byte((length-2)<<5|distance>>8), byte(distance))
		} else {
			dst = append(dst, byte(7<<5|distance>>8), byte(length-9), byte(distance))
		}
		at += length
		literals = at
	}
	if literals == 0 {
		return dst, false
	}
	return lzfAppendLiterals(dst, src[literals:]), true
}

func lzfAppendLiterals(dst, literals []byte) []byte {
	for len(literals) > 0 {
		n := min(len(literals), lzfMaxLiteral)
		dst = append(append(dst, byte(n-1)), literals[:n]...)
		literals = literals[n:]
	}
	return dst
}
