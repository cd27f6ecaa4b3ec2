// Package value holds the data types: string, hash, list, set, sorted set and
// stream.
//
// A small collection is one packed page. A big value of any type is many pages
// behind a small header. Pages are copy-on-write, so Clone takes constant
// time and is how a value is frozen: the clone can be read with no lock while
// the original changes.
//
// A Value is not safe for concurrent writes, but any number of goroutines may
// read one, and its clones are independent of it. Byte slices that a value
// returns are for reading only, and all of them are valid until it next changes or
// is released, whether they point into its pages or at the text of an integer.
// Slices passed in are copied, and must not point into the value being changed.
package value

import (
	"bytes"

	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// Kind is a data type.
type Kind uint8

// The data types. KindNone is the zero Value: a missing key.
const (
	KindNone Kind = iota
	KindString
	KindList
	KindSet
	KindZSet
	KindHash
	KindStream
)

// String returns the name that TYPE gives.
func (k Kind) String() string {
	return [...]string{"none", "string", "list", "set", "zset", "hash", "stream"}[k]
}

// Value is a value of any kind. Whoever makes or clones one must release it or
// give it to the keyspace. Copies of the struct are aliases, not clones, and go
// stale when the original changes.
//
// The typed accessors (Text, Hash, ...) do not check the kind. On a missing
// value they read as empty.
type Value struct {
	store *Store
	kind  Kind
	// At most one of the three forms is set.
	short  []byte
	packed page.Page
	paged  paged
}

// paged is the header of a big value. It lives in a block of its own, out of the
// collector's sight, and so may point at nothing on the Go heap but the store and its arena.
type paged interface {
	word() Word
	// length counts elements, or bytes for a string.
	length() int
	// usage leaves out the header itself.
	usage() page.Usage
	// clone takes constant time.
	clone(a *arena.Arena) paged
	// release drops the pages. It may run on any goroutine, and paces itself.
	release(a *arena.Arena)
	// compact moves a few unshared pages out of thinly used slabs. It returns the
	// cursor to continue with, or 0 at the end. The value may change between calls.
	compact(a *arena.Arena, cursor int) int
}

// Kind returns the value's type.
func (v *Value) Kind() Kind { return v.kind }

// Exists reports whether this is a value rather than a missing key.
func (v *Value) Exists() bool { return v.kind != KindNone }

// Len returns the number of elements, or of bytes for a string.
func (v *Value) Len() int {
	if v.paged != nil {
		return v.paged.length()
	}
	return len(v.short) + v.packed.Count()
}

// Vanishes reports whether a key with this value ceases to exist, as an empty
// collection does. Empty strings and streams stay.
func (v *Value) Vanishes() bool {
	return v.kind != KindString && v.kind != KindStream && v.Len() == 0
}

// IsPaged reports whether the value has outgrown its short or packed form.
func (v *Value) IsPaged() bool { return v.paged != nil }

// Usage returns the memory of the value's header and pages, without walking them. A short
// string has none: it lives in its key's record.
func (v *Value) Usage() page.Usage {
	switch {
	case v.paged != nil:
		usage := v.paged.usage()
		usage.Bytes += headerBytes[v.paged.word()&formMask]
		return usage
	case v.packed != 0:
		size := v.packed.BlockBytes()
		return page.Usage{Bytes: int64(size), Blocks: 1, Coarse: size > page.CoarseBytes}
	}
	return page.Usage{}
}

// SizeBytes returns the memory that the value takes, in any form.
func (v *Value) SizeBytes() int64 { return v.Usage().Bytes + int64(len(v.short)) }

// UnpackedBytes is SizeBytes for estimating the work of reading v, or the size of what is made
// from its elements. It counts a set or list of integers, each of which may take one bit, as text.
func (v *Value) UnpackedBytes() int64 {
	if (v.kind == KindSet || v.kind == KindList) && holdsNumbers(v.packed) {
		return page.HeaderBytes + int64(v.Len()*(1+len(digits{})))
	}
	return v.SizeBytes()
}

// effortBytesPerBlock makes a huge block count as the pages it would have been.
const effortBytesPerBlock = 16 << 10

// FreeEffort returns the number of blocks that Release may have to free.
func (v *Value) FreeEffort() int64 {
	usage := v.Usage()
	return max(int64(usage.Blocks), usage.Bytes/effortBytesPerBlock)
}

// Clone returns an independent value with the same contents. It touches no element.
func (v *Value) Clone() Value {
	clone := Value{store: v.store, kind: v.kind, short: bytes.Clone(v.short), packed: v.packed.Retain()}
	if v.paged != nil {
		clone.paged = v.paged.clone(v.store.arena)
	}
	return clone
}

// Release frees what no clone shares, here and now, and leaves v missing. That
// can take long: under a lock, or in a client's path, use the keyspace's Discard.
func (v *Value) Release() {
	if v.paged != nil {
		v.paged.release(v.store.arena)
		v.freeHeader()
	} else if v.packed != 0 {
		v.packed.Release(v.store.arena)
	}
	*v = Value{}
}

// Compact moves a few of the value's pages out of thinly used slabs. It returns
// the cursor to continue with, or 0 at the end. The value's Word may change.
func (v *Value) Compact(cursor int) int {
	if v.paged != nil {
		if word := v.Word(); cursor == 0 {
			v.paged = (Word(v.store.arena.Compact(word.block())) | word&formMask).header()
		}
		return v.paged.compact(v.store.arena, cursor)
	}
	if v.packed != 0 {
		owner := v.owner()
		v.packed = owner.Compact(v.packed)
	}
	return 0
}

// owner returns an Owner for changing the packed page, whose usage is derived
// and need not be kept, or for starting a paged form.
func (v *Value) owner() page.Owner { return page.Owner{Arena: v.store.arena} }

// freeHeader is for a header whose pages have been released, or have found another owner.
func (v *Value) freeHeader() {
	v.store.arena.Free(v.paged.word().block())
	v.paged = nil
}

// becomePaged replaces the short or packed form.
func (v *Value) becomePaged(big paged) {
	v.packed.Release(v.store.arena)
	v.short, v.packed, v.paged = nil, 0, big
}
