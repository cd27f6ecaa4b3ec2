package btree

import (
	"encoding/binary"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// Leaf is a page of items: their bytes end to end, then where each one starts.
// It also serves alone, as the packed form of a small collection. Methods that
// change a leaf consume it, shared or not, and return an unshared one, or zero
// if nothing is left.
type Leaf page.Page

const (
	// ItemOverheadBytes is what an item takes in a leaf beside its own bytes.
	ItemOverheadBytes = 2
	// MaxLeafBytes is the greatest length of a leaf with more than one item.
	MaxLeafBytes = 1 << (8 * ItemOverheadBytes)
)

// Page returns the leaf's page.
func (l Leaf) Page() page.Page { return page.Page(l) }

// Len returns the number of items.
func (l Leaf) Len() int { return l.Page().Count() }

// At returns item i.
func (l Leaf) At(i int) []byte { return l.open().at(i) }

// openLeaf is the two parts of a leaf.
type openLeaf struct{ data, starts []byte }

func (l Leaf) open() openLeaf {
	b := l.Page().Bytes()
	dataBytes := len(b) - ItemOverheadBytes*l.Len()
	return openLeaf{data: b[:dataBytes], starts: b[dataBytes:]}
}

// start returns where item i starts, or for i == Len where the last one ends.
func (o openLeaf) start(i int) int {
	if ItemOverheadBytes*i == len(o.starts) {
		return len(o.data)
	}
	return int(binary.LittleEndian.Uint16(o.starts[ItemOverheadBytes*i:]))
}

func (o openLeaf) at(i int) []byte {
	invariants.Visit(1)
	end := o.start(i + 1)
	return o.data[o.start(i):end:end]
}

// spanBytes returns the length of a leaf of the items from from up to to.
func (o openLeaf) spanBytes(from, to int) int {
	return o.start(to) - o.start(from) + ItemOverheadBytes*(to-from)
}

// shiftStarts adds delta to every offset, four at a time. No sum leaves its 16
// bits, so none carries into the next.
func shiftStarts(starts []byte, delta int) {
	four := uint64(delta) * 0x0001_0001_0001_0001
	for ; len(starts) >= 8; starts = starts[8:] {
		binary.LittleEndian.PutUint64(starts, binary.LittleEndian.Uint64(starts)+four)
	}
	for ; len(starts) >= 2; starts = starts[2:] {
		binary.LittleEndian.PutUint16(starts, binary.LittleEndian.Uint16(starts)+uint16(delta))
	}
}

// Insert adds head followed by tail as item i. Unless the leaf is empty, it must
// stay within MaxLeafBytes.
func (l Leaf) Insert(a *arena.Arena, i int, head, tail []byte) Leaf {
	old := l.open()
	size, start := len(head)+len(tail), old.start(i)
	gap, end := len(old.data)+ItemOverheadBytes*i, len(old.data)+len(old.starts)

	owner := page.Owner{Arena: a}
	p := owner.Splice(l.Page(), end, 0, size+ItemOverheadBytes)
	p.SetCount(p.Count() + 1)
	b := p.Bytes()
	later := b[gap+size+ItemOverheadBytes:]
	copy(later, b[gap:end])
	shiftStarts(later, size)
	copy(b[start+size:], b[start:gap])
	binary.LittleEndian.PutUint16(b[gap+size:], uint16(start))
	pace.Copy(b[start:], head)
	pace.Copy(b[start+len(head):], tail)
	return Leaf(p)
}

// Remove takes out the items from from up to to.
func (l Leaf) Remove(a *arena.Arena, from, to int) Leaf {
	left := l.Len() - (to - from)
	if left == 0 {
		l.Page().Release(a)
		return 0
	}
	owner := page.Owner{Arena: a}
	p := owner.Writable(l.Page())
	old, b := Leaf(p).open(), p.Bytes()
	start, end := old.start(from), old.start(to)
	gap := start + copy(b[start:], b[end:len(old.data)+ItemOverheadBytes*from])
	length := gap + copy(b[gap:], old.starts[ItemOverheadBytes*to:])
	shiftStarts(b[gap:length], start-end)
	p.SetCount(left)
	return Leaf(owner.Splice(p, length, len(b)-length, 0))
}

// reserve is page.Owner.Reserve.
func (l Leaf) reserve(a *arena.Arena, room int) Leaf {
	owner := page.Owner{Arena: a}
	return Leaf(owner.Reserve(l.Page(), room))
}

// split returns the items before i and the others.
func (l Leaf) split(a *arena.Arena, i int) (left, right Leaf) {
	switch i {
	case 0:
		return 0, l
	case l.Len():
		return l, 0
	}
	left = l.copyRange(a, 0, i)
	right = l.copyRange(a, i, l.Len())
	l.Page().Release(a)
	return left, right
}

func (l Leaf) copyRange(a *arena.Arena, from, to int) Leaf {
	source, owner := l.open(), page.Owner{Arena: a}
	p := owner.New(source.spanBytes(from, to))
	p.SetCount(to - from)
	part := Leaf(p).open()
	copy(part.data, source.data[source.start(from):])
	copy(part.starts, source.starts[ItemOverheadBytes*from:])
	shiftStarts(part.starts, -source.start(from))
	return Leaf(p)
}

// join consumes both leaves and returns one with the items of l, then of next.
func (l Leaf) join(a *arena.Arena, next Leaf) Leaf {
	owner := page.Owner{Arena: a}
	p := owner.New(l.Page().Len() + next.Page().Len())
	p.SetCount(l.Len() + next.Len())
	first, second, both := l.open(), next.open(), Leaf(p).open()
	copy(both.data[copy(both.data, first.data):], second.data)
	later := both.starts[copy(both.starts, first.starts):]
	copy(later, second.starts)
	shiftStarts(later, len(first.data))
	l.Page().Release(a)
	next.Page().Release(a)
	return Leaf(p)
}
