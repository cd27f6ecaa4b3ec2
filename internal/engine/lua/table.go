package lua

import "math"

// Table is a Lua table. The keys 1 to len(array) are in an array, and all others in
// nodes, whose number is a power of two. Keys with the same home node form a chain that
// runs through free nodes.
//
// Programs can see where keys are placed, through the order of next and the length of a
// table with holes, and applications compare JSON that was written in that order. So the
// placement is that of Lua 5.1, and must not be improved.
type Table struct {
	array []Value
	nodes []node
	meta  *Table
	// freeBelow is where the search for a free node goes on, downwards.
	freeBelow int32
	// cursor is the node that Next returned last, which spares looking its key up again.
	cursor int32
	header
}

// node keeps its key when its value becomes nil, so that Next can go on from there.
type node struct {
	key, value Value
	// next is the chain's next node, counted from 1, or 0 at the end.
	next int32
}

// Metatable returns the table's metatable, or nil.
func (t *Table) Metatable() *Table { return t.meta }

// SetMetatable sets or, with nil, removes a table's metatable.
func (s *State) SetMetatable(t, meta *Table) {
	s.beforeRawChange(t)
	t.meta = meta
}

// home returns the node at which a key's chain starts. A string must be hashed.
func (t *Table) home(key Value) int {
	mask := uint32(len(t.nodes) - 1)
	switch key.Type() {
	case TypeString:
		return int(key.hash() & mask)
	case TypeNumber:
		if key.Float() == 0 {
			return 0
		}
		return int((uint32(key.bits) + uint32(key.bits>>32)) % (mask | 1))
	case TypeBoolean:
		if key.IsTrue() {
			return int(1 & mask)
		}
		return 0
	}
	return int(uint32(key.Address()) % (mask | 1))
}

// findIdentical is a quick find for a hashed string, and misses a key that has the same
// text in other memory.
func (t *Table) findIdentical(key Value) *node {
	for i := uint(key.hash()) & uint(len(t.nodes)-1); i < uint(len(t.nodes)); {
		n := &t.nodes[i]
		if n.key == key {
			return n
		}
		i = uint(n.next - 1)
	}
	return nil
}

// find returns the index of a key's node, or -1. A string must be hashed.
func (t *Table) find(key Value) int {
	if len(t.nodes) == 0 {
		return -1
	}
	if key.IsString() {
		for i := int(key.hash()) & (len(t.nodes) - 1); i >= 0; i = int(t.nodes[i].next) - 1 {
			other := t.nodes[i].key
			if other.bits == key.bits && !other.IsNumber() && other.text() == key.text() {
				return i
			}
		}
		return -1
	}
	for i := t.home(key); i >= 0; i = int(t.nodes[i].next) - 1 {
		other := t.nodes[i].key
		if other.pointer == key.pointer && (other.Float() == key.Float() || !key.IsNumber()) {
			return i
		}
	}
	return -1
}

// arrayIndex returns a key's place in the array, counted from 0, if it has one.
func (t *Table) arrayIndex(key Value) (index int, ok bool) {
	n := int(key.Float())
	return n - 1, key.IsNumber() && uint(n-1) < uint(len(t.array)) && float64(n) == key.Float()
}

// Item returns the value at a whole number.
func (t *Table) Item(n int) Value {
	if uint(n-1) < uint(len(t.array)) {
		return t.array[n-1]
	}
	return t.itemInNodes(n)
}

// itemInNodes is apart so that Item is inlined.
//
//go:noinline
func (t *Table) itemInNodes(n int) Value { return t.Field(Int(n)) }

// Field returns the value at a key that was made by [Name].
func (t *Table) Field(name Value) Value {
	if i := t.find(name); i >= 0 {
		return t.nodes[i].value
	}
	return Nil
}

// RawGet returns the value at a key, without metamethods.
func (s *State) RawGet(t *Table, key Value) Value {
	if key.IsString() {
		return t.Field(s.hashed(key))
	}
	if i, ok := t.arrayIndex(key); ok {
		return t.array[i]
	}
	if key.IsNil() {
		return Nil
	}
	return t.Field(key)
}

// RawSet stores a value, without metamethods.
func (s *State) RawSet(t *Table, key, value Value) {
	s.beforeRawChange(t)
	*s.slot(t, key, value) = value
}

// SetItem is RawSet for a whole number.
func (s *State) SetItem(t *Table, n int, value Value) {
	if uint(n-1) < uint(len(t.array)) && t.guard == unguarded {
		t.array[n-1] = value
		return
	}
	s.RawSet(t, Int(n), value)
}

func (s *State) beforeRawChange(t *Table) {
	if t.guard == sealed {
		s.Throw(String(errSealed))
	}
	s.noteChange(&t.header)
}

// slot returns where a key's value belongs, and adds the key if it is new. It is given
// the value only to show it to a census.
func (s *State) slot(t *Table, key, value Value) *Value {
	switch {
	case key.IsString():
		key = s.hashed(key)
	case key.IsNil():
		s.Fail("table index is nil")
	case key.IsNumber() && math.IsNaN(key.Float()):
		s.Fail("table index is NaN")
	}
	if i, ok := t.arrayIndex(key); ok {
		return &t.array[i]
	}
	if i := t.find(key); i >= 0 {
		return &t.nodes[i].value
	}
	if slot := s.addKey(t, key); slot != nil {
		return slot
	}
	s.memory.inHand[0], s.memory.inHand[1] = key, value
	s.rehash(t, key)
	clear(s.memory.inHand[:])
	return s.placeKey(t, key)
}

// placeKey adds a new key to a table that has room for it.
func (s *State) placeKey(t *Table, key Value) *Value {
	if i, ok := t.arrayIndex(key); ok {
		return &t.array[i]
	}
	return s.addKey(t, key)
}

// addKey gives a new key a node, or returns nil if none is free.
func (s *State) addKey(t *Table, key Value) *Value {
	if len(t.nodes) == 0 {
		return nil
	}
	home := t.home(key)
	target := &t.nodes[home]
	if !target.value.IsNil() {
		free := t.takeFreeNode()
		if free < 0 {
			return nil
		}
		if previous := t.home(target.key); previous != home {
			// The occupant belongs to another chain, and gives way.
			for int(t.nodes[previous].next) != home+1 {
				previous = int(t.nodes[previous].next) - 1
			}
			t.nodes[previous].next = int32(free + 1)
			t.nodes[free], *target = *target, node{}
		} else {
			t.nodes[free].next, target.next = target.next, int32(free+1)
			target = &t.nodes[free]
			s.watchChain(t, target)
		}
	}
	target.key = key
	return &target.value
}

func (t *Table) takeFreeNode() int {
	for t.freeBelow > 0 {
		t.freeBelow--
		if t.nodes[t.freeBelow].key.IsNil() {
			return int(t.freeBelow)
		}
	}
	return -1
}

// watchChain notices keys that were chosen to collide. A lookup counts as one step
// however long its chain is, so from then on the run is polled much more often.
func (s *State) watchChain(t *Table, n *node) {
	const longChain = 64
	for length := 0; n.next != 0; n = &t.nodes[n.next-1] {
		if length++; length == longChain {
			s.pollEagerly()
			return
		}
	}
}

// Length returns a border: an index that has a value, or 0, whose successor has none.
func (t *Table) Length() int {
	present, absent := 0, len(t.array)
	if absent == 0 || !t.array[absent-1].IsNil() {
		if len(t.nodes) == 0 {
			return absent
		}
		present, absent = absent, absent+1
		for !t.Item(absent).IsNil() {
			present, absent = absent, 2*absent
			if absent > math.MaxInt32-2 {
				return t.firstBorder()
			}
		}
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; t.Item(middle).IsNil() {
			absent = middle
		} else {
			present = middle
		}
	}
	return present
}

func (t *Table) firstBorder() int {
	border := 0
	for !t.Item(border + 1).IsNil() {
		border++
	}
	return border
}
