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
// change a leaf consume it, shared or not, and return an unshared one of the same
// format, or zero if nothing is left.
type Leaf page.Page

const (
	// ItemOverheadBytes is the most that an item takes in a leaf beside its own bytes.
	ItemOverheadBytes = 2
	// MaxLeafBytes is the greatest length of a leaf with more than one item.
	MaxLeafBytes = 1 << (8 * ItemOverheadBytes)
	// A leaf is narrow, with starts of one byte, whenever that keeps it within
	// maxNarrowBytes. Any other leaf is longer, so the length tells which it is.
	maxNarrowBytes = 1 << 8
)

// startBytesFor returns the size of a start in a leaf of so many items and bytes of them.
func startBytesFor(items, dataBytes int) int {
	if dataBytes+items <= maxNarrowBytes {
		return 1
	}
	return ItemOverheadBytes
}

// Page returns the leaf's page.
func (l Leaf) Page() page.Page { return page.Page(l) }

// Len returns the number of items.
func (l Leaf) Len() int { return l.Page().Count() }

// WideBytes returns the length that the leaf has if it is not narrow. Limits apply to this.
func (l Leaf) WideBytes() int {
	length := l.Page().Len()
	if length <= maxNarrowBytes {
		length += l.Len()
	}
	return length
}

// At returns item i.
func (l Leaf) At(i int) []byte {
	var leaf openLeaf
	leaf.open(l)
	return leaf.at(i)
}

// openLeaf is the two parts of a leaf.
type openLeaf struct {
	data, starts []byte
	startBytes   int
}

// open fills in o, which is cheaper than returning a struct of its size.
func (o *openLeaf) open(l Leaf) {
	b := l.Page().Bytes()
	o.startBytes = 1
	if len(b) > maxNarrowBytes {
		o.startBytes = ItemOverheadBytes
	}
	dataBytes := len(b) - o.startBytes*l.Len()
	o.data, o.starts = b[:dataBytes], b[dataBytes:]
}

// start returns where item i starts, or for i == Len where the last one ends.
func (o *openLeaf) start(i int) int {
	at := i * o.startBytes
	if at == len(o.starts) {
		return len(o.data)
	}
	if o.startBytes == 1 {
		return int(o.starts[at])
	}
	return int(binary.LittleEndian.Uint16(o.starts[at:]))
}

func (o *openLeaf) at(i int) []byte {
	invariants.Visit(1)
	end := o.start(i + 1)
	return o.data[o.start(i):end:end]
}

func putStart(starts []byte, startBytes, start int) {
	if startBytes == 1 {
		starts[0] = byte(start)
	} else {
		binary.LittleEndian.PutUint16(starts, uint16(start))
	}
}

// shiftStarts adds delta to every start, a word at a time. No sum leaves its
// bits, so none carries into the next.
func shiftStarts(starts []byte, startBytes, delta int) {
	deltas := uint64(delta) * 0x0001_0001_0001_0001
	if startBytes == 1 {
		deltas *= 0x0101
	}
	for ; len(starts) >= 8; starts = starts[8:] {
		binary.LittleEndian.PutUint64(starts, binary.LittleEndian.Uint64(starts)+deltas)
	}
	for ; len(starts) >= 2; starts = starts[2:] {
		binary.LittleEndian.PutUint16(starts, binary.LittleEndian.Uint16(starts)+uint16(deltas))
	}
	if len(starts) == 1 {
		starts[0] += byte(delta)
	}
}

// Insert adds head followed by tail as item i. Unless the leaf is empty, it must
// stay within MaxLeafBytes.
func (l Leaf) Insert(a *arena.Arena, i int, head, tail []byte) Leaf {
	var old openLeaf
	old.open(l)
	size, start, startBytes := len(head)+len(tail), old.start(i), old.startBytes
	if items := l.Len(); startBytes != startBytesFor(items+1, len(old.data)+size) {
		wide := newLeafBuilder(a, l, items+1, len(old.data)+size)
		wide.addRange(&old, 0, i)
		wide.add(head, tail)
		wide.addRange(&old, i, items)
		l.Page().Release(a)
		return wide.leaf
	}
	gap, end := len(old.data)+startBytes*i, len(old.data)+len(old.starts)

	owner := page.Owner{Arena: a}
	p := owner.Splice(l.Page(), end, 0, size+startBytes)
	p.SetCount(p.Count() + 1)
	b := p.Bytes()
	later := b[gap+size+startBytes:]
	copy(later, b[gap:end])
	shiftStarts(later, startBytes, size)
	copy(b[start+size:], b[start:gap])
	putStart(b[gap+size:], startBytes, start)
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
	var old openLeaf
	old.open(l)
	start, end, dataBytes, startBytes := old.start(from), old.start(to), len(old.data), old.startBytes
	if startBytes != startBytesFor(left, dataBytes-(end-start)) {
		narrow := newLeafBuilder(a, l, left, dataBytes-(end-start))
		narrow.addRange(&old, 0, from)
		narrow.addRange(&old, to, l.Len())
		l.Page().Release(a)
		return narrow.leaf
	}
	owner := page.Owner{Arena: a}
	p := owner.Writable(l.Page())
	b := p.Bytes()
	gap := start + copy(b[start:], b[end:dataBytes+startBytes*from])
	length := gap + copy(b[gap:], b[dataBytes+startBytes*to:])
	shiftStarts(b[gap:length], startBytes, start-end)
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
	var source openLeaf
	source.open(l)
	part := newLeafBuilder(a, l, to-from, source.start(to)-source.start(from))
	part.addRange(&source, from, to)
	return part.leaf
}

// join consumes both leaves and returns one with the items of l, then of next.
func (l Leaf) join(a *arena.Arena, next Leaf) Leaf {
	var first, second openLeaf
	first.open(l)
	second.open(next)
	both := newLeafBuilder(a, l, l.Len()+next.Len(), len(first.data)+len(second.data))
	both.addRange(&first, 0, l.Len())
	both.addRange(&second, 0, next.Len())
	l.Page().Release(a)
	next.Page().Release(a)
	return both.leaf
}
