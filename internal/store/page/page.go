// Package page provides the reference-counted, copy-on-write blocks from which
// all tables and big values are made.
//
// A frozen view is nothing but another reference. A writer that finds a page
// shared copies it first, so whoever holds a reference may read without a lock,
// and whoever drops the last one frees the page, on any goroutine.
package page

import (
	"github.com/sluice/sluice/internal/store/arena"
)

// Page is a run of bytes with a reference count and an entry count. The zero
// Page is empty and needs no release. Its block fits its length, so a half-empty
// page wastes nothing, unless Owner.Reserve has given it room.
type Page arena.Ref

// The header holds the references (4 bytes), the entry count (4), and a word with
// the reserved room (16 bits) above the format (8) and the length (40).
const (
	countOffset = 4
	sizeOffset  = 8
	lengthBits  = 40
	roomShift   = lengthBits + 8
	formatMask  = 0xff << lengthBits
	// HeaderBytes is what a page takes in its block beside the contents.
	HeaderBytes = 16
)

func (p Page) at(offset int) arena.Ref { return arena.Ref(p) + arena.Ref(offset) }

// Len returns the length of the contents in bytes.
func (p Page) Len() int {
	if p == 0 {
		return 0
	}
	return p.length()
}

func (p Page) length() int { return int(*p.at(sizeOffset).Uint64() & (1<<lengthBits - 1)) }
func (p Page) room() int   { return int(*p.at(sizeOffset).Uint64() >> roomShift) }

func (p Page) setSize(length, room int) {
	word := p.at(sizeOffset).Uint64()
	*word = uint64(room)<<roomShift | *word&formatMask | uint64(length)
}

// Format returns a number with which the page's user tells its layouts apart. It is 0 in a
// new page and in the zero Page, and goes along wherever the count does.
func (p Page) Format() uint8 {
	if p == 0 {
		return 0
	}
	return uint8(*p.at(sizeOffset).Uint64() >> lengthBits)
}

// SetFormat sets the format of a page that is not shared.
func (p Page) SetFormat(format uint8) {
	word := p.at(sizeOffset).Uint64()
	*word = *word&^formatMask | uint64(format)<<lengthBits
}

// Bytes returns the contents. Write to them only if the page is not shared.
func (p Page) Bytes() []byte {
	if p == 0 {
		return nil
	}
	return p.at(HeaderBytes).Bytes(p.length())
}

// Words returns the contents of a non-zero page as 64-bit words.
func Words[W ~uint64](p Page) []W {
	return arena.Words[W](p.at(HeaderBytes), p.length()/8)
}

// Structs returns the contents of a non-zero page as Count structs, which hold no pointer.
func Structs[T any](p Page) []T {
	return arena.Slice[T](p.at(HeaderBytes), int(*p.at(countOffset).Uint32()))
}

// Count returns the entry count, whose meaning is up to the page's format.
func (p Page) Count() int {
	if p == 0 {
		return 0
	}
	return int(*p.at(countOffset).Uint32())
}

// SetCount sets the entry count of a page that is not shared.
func (p Page) SetCount(n int) { *p.at(countOffset).Uint32() = uint32(n) }

// BlockBytes returns the memory that the page occupies.
func (p Page) BlockBytes() int {
	if p == 0 {
		return 0
	}
	return arena.BlockSize(HeaderBytes + max(p.length(), p.room()))
}

// Touch loads the first bytes of a page's block, which must have that many, into
// the CPU's cache.
func (p Page) Touch(blockBytes int) { arena.Ref(p).Touch(blockBytes) }

// Fit returns the greatest length that takes the same memory as length does.
func Fit(length int) int { return arena.BlockSize(HeaderBytes+length) - HeaderBytes }

// Retain adds a reference and returns p.
func (p Page) Retain() Page {
	if p != 0 {
		p.at(0).AtomicAdd(1)
	}
	return p
}

// Shared reports whether anybody else holds a reference. The answer counts only
// if the path to the page is not shared either.
func (p Page) Shared() bool { return p != 0 && p.at(0).AtomicLoad() > 1 }

// Release drops a reference, and frees the page if it was the last.
func (p Page) Release(a *arena.Arena) { p.ReleaseWith(a, nil) }

// ReleaseWith is Release for a page that refers to other things: last, if not
// nil, runs just before the page is freed.
func (p Page) ReleaseWith(a *arena.Arena, last func(Page)) {
	if p == 0 || p.at(0).AtomicAdd(-1) != 0 {
		return
	}
	if last != nil {
		last(p)
	}
	a.Free(arena.Ref(p))
}
