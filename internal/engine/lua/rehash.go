package lua

import "math/bits"

const (
	// maxTableBits bounds each part of a table to 2^maxTableBits entries.
	maxTableBits = 26
	// minArrayRoom spares a growing array its first moves.
	minArrayRoom = 4
)

// NewTable returns an empty table, with room for so many items and other keys. The
// sizes decide the order of its keys, as in lua_createtable.
func (s *State) NewTable(items, fields int) *Table {
	nodeCount := s.roomFor(fields)
	sizeBytes := tableBytes + items*valueBytes + nodeCount*nodeBytes
	s.spendOnAllocation(sizeBytes)
	s.Charge(sizeBytes)
	var t *Table
	if room := s.blocks.tables.take(1); room != nil {
		t = &room[0]
		t.inBlock = true
	} else {
		t = new(Table)
	}
	t.array = newPart(t, &s.blocks.values, items)
	t.nodes, t.freeBelow = newPart(t, &s.blocks.nodes, nodeCount), int32(nodeCount)
	return t
}

// NewList returns an empty table for so many items, with the size that adding them one
// by one would have given it.
func (s *State) NewList(items int) *Table { return s.NewTable(s.roomFor(items), 0) }

// newPart allocates a table's array or nodes. A table outside the blocks has no part
// inside them, where a sweep would miss it.
func newPart[T any](t *Table, from *block[T], count int) []T {
	if count == 0 {
		return nil
	}
	if t.inBlock {
		if part := from.take(count); part != nil {
			return part
		}
	}
	return make([]T, count)
}

// roomFor rounds up to a power of two.
func (s *State) roomFor(keys int) int {
	if keys > 1<<maxTableBits {
		s.Fail("table overflow")
	}
	if keys == 0 {
		return 0
	}
	return 1 << bits.Len(uint(keys-1))
}

// indexCounts counts the keys that an array could hold. Element i is for those that
// need one of 2^i places.
type indexCounts struct {
	bySize [maxTableBits + 1]int32
	total  int
}

func (c *indexCounts) add(key Value) {
	if n := int(key.Float()); key.IsNumber() && n >= 1 && n <= 1<<maxTableBits && float64(n) == key.Float() {
		c.bySize[bits.Len(uint(n-1))]++
		c.total++
	}
}

// bestArray returns the largest power of two that would be more than half full, and
// how many keys it would hold.
func (c *indexCounts) bestArray() (length, held int) {
	sum := 0
	for i := 0; i < len(c.bySize) && 1<<i/2 < c.total; i++ {
		if sum += int(c.bySize[i]); c.bySize[i] > 0 && sum > 1<<i/2 {
			length, held = 1<<i, sum
		}
	}
	return length, held
}

// rehash sizes both parts of a table anew, for the keys that it has and one more.
func (s *State) rehash(t *Table, newKey Value) {
	var counts indexCounts
	for i, value := range t.array {
		s.Spend(1)
		if !value.IsNil() {
			counts.bySize[min(bits.Len(uint(i)), maxTableBits)]++
			counts.total++
		}
	}
	keys := counts.total + 1
	counts.add(newKey)
	for i := range t.nodes {
		s.Spend(1)
		if n := &t.nodes[i]; !n.value.IsNil() {
			counts.add(n.key)
			keys++
		}
	}
	length, held := counts.bestArray()
	s.resize(t, length, keys-held)
}

func (s *State) resize(t *Table, length, otherKeys int) {
	oldArray, oldNodes, nodeCount := t.array, t.nodes, s.roomFor(otherKeys)
	moves, room := length < len(oldArray) || length > cap(oldArray), cap(oldArray)
	if moves {
		room = max(length, minArrayRoom)
	}
	// The old parts are garbage at once, so only growth is charged.
	s.Charge(max(0, room-cap(oldArray))*valueBytes + max(0, nodeCount-len(oldNodes))*nodeBytes)
	if moves {
		t.array = newPart(t, &s.blocks.values, room)
	}
	t.array = t.array[:length]
	t.nodes, t.freeBelow = newPart(t, &s.blocks.nodes, nodeCount), int32(nodeCount)
	if moves {
		s.copyValues(t.array, oldArray[:min(length, len(oldArray))])
		for i := length; i < len(oldArray); i++ {
			s.reinsert(t, Int(i+1), oldArray[i])
		}
		clearIfSmall(oldArray)
	}
	for i := len(oldNodes) - 1; i >= 0; i-- {
		s.reinsert(t, oldNodes[i].key, oldNodes[i].value)
	}
	clearIfSmall(oldNodes)
}

func (s *State) reinsert(t *Table, key, value Value) {
	s.Spend(4)
	if !value.IsNil() {
		*s.placeKey(t, key) = value
	}
}

// copyValues is the built-in copy, for slices that may be huge. If they overlap, to
// must start first.
func (s *State) copyValues(to, from []Value) {
	const piece = PieceBytes / valueBytes
	for len(from) > piece {
		copy(to, from[:piece])
		to, from = to[piece:], from[piece:]
		s.Spend(piece)
	}
	s.Spend(copy(to, from))
}
