package value

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
)

// A page of pairs is the packed form of a hash or set, and a bucket of a big
// one. Each pair is the lengths of its name and data as varints, then both. A
// bucket may hold the stub of an outlier instead.

// pair is one decoded pair and where it lies in its page.
type pair struct {
	name, data []byte
	start, end int
}

func pairAt(b []byte, start int) pair {
	invariants.Visit(1)
	nameLen, dataLen, at := int(b[start]), int(b[start+1]), start+2
	if nameLen|dataLen >= 0x80 {
		if isStub(b, start) {
			outlier := pairAt(stubPage(b[start:]).Bytes(), 0)
			outlier.start, outlier.end = start, start+stubBytes
			return outlier
		}
		nameLen, dataLen, at = longPairLengths(b, start)
	}
	middle := at + nameLen
	end := middle + dataLen
	return pair{name: b[at:middle:middle], data: b[middle:end:end], start: start, end: end}
}

func longPairLengths(b []byte, start int) (nameLen, dataLen, next int) {
	first, n := binary.Uvarint(b[start:])
	second, m := binary.Uvarint(b[start+n:])
	return int(first), int(second), start + n + m
}

func uvarintBytes(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

func pairBytes(name, data []byte) int {
	return uvarintBytes(len(name)) + uvarintBytes(len(data)) + len(name) + len(data)
}

// findPair returns the pair called name or, if there is none, an empty pair at
// the end of the page.
func findPair(p page.Page, name []byte) (pair, bool) {
	b := p.Bytes()
	for start := 0; start < len(b); {
		nameLen, dataLen, at := int(b[start]), int(b[start+1]), start+2
		if nameLen|dataLen >= 0x80 {
			long := pairAt(b, start)
			if bytes.Equal(long.name, name) {
				return long, true
			}
			start = long.end
			continue
		}
		// Names tend to differ at their end, so two bytes settle most comparisons.
		if nameLen == len(name) && (nameLen < 2 || [2]byte(b[at+nameLen-2:]) == [2]byte(name[nameLen-2:])) &&
			bytes.Equal(b[at:at+nameLen], name) {
			return pairAt(b, start), true
		}
		start = at + nameLen + dataLen
	}
	return pair{start: len(b), end: len(b)}, false
}

// putPair writes a pair in place of old, which is empty for an insertion.
func putPair(o *page.Owner, p page.Page, old pair, name, data []byte) page.Page {
	p = splicePair(o, p, old, pairBytes(name, data))
	b := p.Bytes()[old.start:]
	n := binary.PutUvarint(b, uint64(len(name)))
	n += binary.PutUvarint(b[n:], uint64(len(data)))
	n += pace.Copy(b[n:], name)
	pace.Copy(b[n:], data)
	return p
}

// splicePair makes room for a pair of so many bytes in place of old.
func splicePair(o *page.Owner, p page.Page, old pair, sizeBytes int) page.Page {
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
		next := pairAt(b, start)
		if !yield(next.name, next.data) {
			return false
		}
		start = next.end
	}
	return true
}

func nthPair(p page.Page, n int) pair {
	b := p.Bytes()
	found := pairAt(b, 0)
	for range n {
		found = pairAt(b, found.end)
	}
	return found
}
