package value

import (
	"bytes"
	"encoding/binary"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
)

// A page of pairs is the packed form of a hash or set, and a bucket of a big one.
// Each pair is a header, its name and its data. The first byte tells the header's form:
//
//	0nnnnnnn 0ddddddd  the lengths of the name and of the data
//	1wwttttt           t bytes follow, of which the last w are a shared integer; no data if w is 0
//	longMark           both lengths follow as varints
//	stubMark           the pair is an outlier, and the address of its page follows
const (
	briefMark       = 0x80
	briefLengthBits = 5
	maxBriefBytes   = 1<<briefLengthBits - 1
	longMark        = briefMark | 3<<briefLengthBits
	stubMark        = longMark + 1

	maxPairHeaderBytes = 1 + 2*binary.MaxVarintLen64
)

// pair is one decoded pair and where it lies in its page.
type pair struct {
	name, data []byte
	start, end int
}

func pairAt(b []byte, start int) pair {
	name, data, end := readPair(b, start)
	return pair{name: name, data: data, start: start, end: end}
}

// readPair is pairAt for loops, which are faster with its results in registers.
func readPair(b []byte, start int) (name, data []byte, end int) {
	invariants.Visit(1)
	first, at := int(b[start]), start+1
	var nameLen, dataLen int
	switch {
	case first < briefMark:
		nameLen, dataLen, at = first, int(b[at]), at+1
	case first < longMark:
		end = at + first&maxBriefBytes
		middle := end - briefIntegerBytes(first)
		if middle < end {
			n := uint(b[end-1])
			if middle+1 < end {
				n |= uint(b[middle]) << 8
			}
			return b[at:middle:middle], sharedText(n), end
		}
		return b[at:end:end], b[end:end:end], end
	case first == longMark:
		nameLen, dataLen, at = longPairLengths(b, at)
	default:
		name, data, _ = readPair(stubPage(b[start:]).Bytes(), 0)
		return name, data, start + stubBytes
	}
	middle := at + nameLen
	end = middle + dataLen
	return b[at:middle:middle], b[middle:end:end], end
}

func briefIntegerBytes(header int) int { return header >> briefLengthBits & 3 }

func longPairLengths(b []byte, at int) (nameLen, dataLen, next int) {
	first, n := binary.Uvarint(b[at:])
	second, m := binary.Uvarint(b[at+n:])
	return int(first), int(second), at + n + m
}

// findPair returns the pair called name or, if there is none, an empty pair at
// the end of the page.
func findPair(p page.Page, name []byte) (pair, bool) {
	b := p.Bytes()
	for start := seekPair(b, 0, name); start < len(b); {
		found, data, end := readPair(b, start)
		if bytes.Equal(found, name) {
			return pair{name: found, data: data, start: start, end: end}, true
		}
		start = seekPair(b, end, name)
	}
	return pair{start: len(b), end: len(b)}, false
}

// seekPair skips, from start on, the pairs that are plainly not called name. Names tend
// to differ at their end, so their length and last two bytes settle most comparisons.
func seekPair(b []byte, start int, name []byte) int {
	var ending [2]byte
	// These are the first byte of a set's member and of a sorted set's, if one is as long as name.
	// A step over them is known beforehand, so the processor need not wait for the header.
	memberHeader, scoredHeader := -1, -1
	if len(name) >= len(ending) {
		ending = [2]byte(name[len(name)-2:])
		if len(name) <= maxBriefBytes {
			memberHeader, scoredHeader = briefMark|len(name), len(name)
		}
	}
	for start < len(b) {
		if int(b[start]) == memberHeader {
			nameEnd := start + 1 + len(name)
			if [2]byte(b[nameEnd-2:nameEnd]) == ending {
				break
			}
			start = nameEnd
			continue
		}
		if int(b[start]) == scoredHeader && b[start+1] == scoreBytes {
			nameEnd := start + 2 + len(name)
			if [2]byte(b[nameEnd-2:nameEnd]) == ending {
				break
			}
			start = nameEnd + scoreBytes
			continue
		}
		var nameLen, at, end int
		switch first := int(b[start]); {
		case first < briefMark:
			nameLen, at = first, start+2
			end = at + nameLen + int(b[start+1])
		case first < longMark:
			nameLen, at = first&maxBriefBytes-briefIntegerBytes(first), start+1
			end = at + first&maxBriefBytes
		default:
			return start
		}
		if nameLen == len(name) && (nameLen < 2 || [2]byte(b[at+nameLen-2:at+nameLen]) == ending) {
			break
		}
		start = end
	}
	return start
}

// putPair writes a pair in place of old, which is empty for an insertion.
func putPair(o *page.Owner, p page.Page, old pair, name, data []byte) page.Page {
	var headerRoom [maxPairHeaderBytes]byte
	var integer [2]byte
	header := headerRoom[:0]
	n, isShared := parseShared(data)
	switch {
	case len(data) == 0 && len(name) <= maxBriefBytes:
		header = append(header, briefMark|byte(len(name)))
	case isShared && len(name)+len(integer) <= maxBriefBytes:
		binary.BigEndian.PutUint16(integer[:], uint16(n))
		if data = integer[:]; integer[0] == 0 {
			data = integer[1:]
		}
		header = append(header, briefMark|byte(len(data)<<briefLengthBits|(len(name)+len(data))))
	case len(name)|len(data) < briefMark:
		header = append(header, byte(len(name)), byte(len(data)))
	default:
		header = binary.AppendUvarint(binary.AppendUvarint(append(header, longMark), uint64(len(name))), uint64(len(data)))
	}
	p = splicePair(o, p, old, len(header)+len(name)+len(data))
	b := p.Bytes()[old.start:]
	at := copy(b, header)
	at += pace.Copy(b[at:], name)
	pace.Copy(b[at:], data)
	return p
}

// splicePair makes room for a pair of so many bytes in place of old.
func splicePair(o *page.Owner, p page.Page, old pair, sizeBytes int) page.Page {
	if sizeBytes == old.end-old.start {
		return o.Writable(p)
	}
	p = o.Splice(p, old.start, old.end-old.start, sizeBytes)
	if old.start == old.end {
		p.SetCount(p.Count() + 1)
	}
	return p
}

func removePair(o *page.Owner, p page.Page, old pair) page.Page {
	if p = o.Splice(p, old.start, old.end-old.start, 0); p != 0 {
		p.SetCount(p.Count() - 1)
	}
	return p
}

// eachPair reports whether it reached the end of the page.
func eachPair(p page.Page, yield func(name, data []byte) bool) bool {
	b := p.Bytes()
	for start := 0; start < len(b); {
		name, data, end := readPair(b, start)
		if !yield(name, data) {
			return false
		}
		start = end
	}
	return true
}

func nthPair(p page.Page, n int) pair {
	b, start := p.Bytes(), 0
	for range n {
		_, _, start = readPair(b, start)
	}
	return pairAt(b, start)
}
