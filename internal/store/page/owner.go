package page

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
)

// CoarseBytes is the size above which copying a page takes too long to do under
// a lock. Only a page with a huge element in it grows this far.
const CoarseBytes = 128 << 10

// Usage is the memory that one structure reaches, shared or not.
type Usage struct {
	Bytes  int64
	Blocks int32
	// Coarse says that the structure has held a page above CoarseBytes.
	Coarse bool
}

// Owner changes the pages of one structure and keeps its Usage current. Cloning
// the structure copies its Owner.
type Owner struct {
	Arena *arena.Arena
	Usage Usage
}

// New returns a page of the given length, with count 0, format 0 and undefined contents.
func (o *Owner) New(length int) Page { return o.newWithRoom(length, 0) }

func (o *Owner) newWithRoom(length, room int) Page {
	p := Page(o.Arena.Alloc(HeaderBytes + max(length, room)))
	*p.at(0).Uint32() = 1
	p.SetCount(0)
	*p.at(sizeOffset).Uint64() = uint64(room)<<roomShift | uint64(length)
	return o.Adopt(p)
}

// Adopt counts a page that was made elsewhere as part of the structure.
func (o *Owner) Adopt(p Page) Page {
	if p != 0 {
		size := p.BlockBytes()
		o.Usage.Bytes += int64(size)
		o.Usage.Blocks++
		o.Usage.Coarse = o.Usage.Coarse || size > CoarseBytes
	}
	return p
}

// Disown stops counting a page. The caller keeps the reference.
func (o *Owner) Disown(p Page) Page {
	if p != 0 {
		o.Usage.Bytes -= int64(p.BlockBytes())
		o.Usage.Blocks--
	}
	return p
}

// Drop takes a page out of the structure and releases it.
func (o *Owner) Drop(p Page) { o.Disown(p).Release(o.Arena) }

// Splice replaces the remove bytes at offset by insert bytes of undefined
// contents, for the caller to fill. It consumes p, which may be zero or shared,
// and returns an unshared page with the same count and format, or zero if nothing is left.
func (o *Owner) Splice(p Page, offset, remove, insert int) Page {
	old := p.Bytes()
	length := len(old) - remove + insert
	if length == 0 {
		o.Drop(p)
		return 0
	}
	tail := old[offset+remove:]
	if p != 0 && !p.Shared() && p.blockSuits(length, p.room()) && (len(tail) <= CoarseBytes || insert == remove) {
		p.setSize(length, p.room())
		if insert != remove {
			copy(p.Bytes()[offset+insert:], tail)
		}
		return p
	}
	fresh := o.New(length)
	fresh.SetCount(p.Count())
	fresh.SetFormat(p.Format())
	pace.Copy(fresh.Bytes(), old[:offset])
	pace.Copy(fresh.Bytes()[offset+insert:], tail)
	o.Drop(p)
	return fresh
}

// Reserve consumes p and returns a page with the same contents, which Splice can
// change in place while it stays unshared and within room bytes. room is below 64 KB,
// and 0 gives back what was reserved.
func (o *Owner) Reserve(p Page, room int) Page {
	if p == 0 || p.room() == room || p.room() == 0 && p.length() >= room {
		return p
	}
	if !p.Shared() && p.blockSuits(p.length(), room) {
		p.setSize(p.length(), room)
		return p
	}
	return o.move(p, room)
}

// move consumes p and returns a copy.
func (o *Owner) move(p Page, room int) Page {
	fresh := o.newWithRoom(p.length(), room)
	fresh.SetCount(p.Count())
	fresh.SetFormat(p.Format())
	pace.Copy(fresh.Bytes(), p.Bytes())
	o.Drop(p)
	return fresh
}

func (p Page) blockSuits(length, room int) bool {
	return arena.BlockSize(HeaderBytes+max(length, room)) == p.BlockBytes()
}

// Writable consumes p and returns an unshared page with the same contents and size.
func (o *Owner) Writable(p Page) Page {
	if !p.Shared() {
		return p
	}
	return o.move(p, p.room())
}

// Compact moves a page out of a thinly used slab, if it is in one, and returns
// its new address. The path to p must not be shared.
func (o *Owner) Compact(p Page) Page {
	if p == 0 || p.Shared() {
		return p
	}
	return Page(o.Arena.Compact(arena.Ref(p)))
}
