package lua

import "iter"

// Next returns the entry after a key, or the first one for nil. At the end the key is nil.
func (s *State) Next(t *Table, key Value) (nextKey, value Value) {
	position := s.positionAfter(t, key)
	if position < 0 {
		s.Fail("invalid key to 'next'")
	}
	return s.nextFrom(t, position)
}

func (s *State) nextFrom(t *Table, position int) (key, value Value) {
	position, key, value = s.entryFrom(t, position)
	if position >= len(t.array) && t.guard != sealed {
		t.cursor = int32(position - len(t.array))
	}
	return key, value
}

// Entries goes through a table in the order of Next. No key may be added meanwhile.
func (s *State) Entries(t *Table) iter.Seq2[Value, Value] {
	return func(yield func(key, value Value) bool) {
		position, key, value := s.entryFrom(t, 0)
		for !key.IsNil() && yield(key, value) {
			position, key, value = s.entryFrom(t, position+1)
		}
	}
}

// positionAfter counts the places of the array first, and then the nodes. It
// returns -1 for a key that the table lacks.
func (s *State) positionAfter(t *Table, key Value) int {
	if key.IsNil() {
		return 0
	}
	if i, ok := t.arrayIndex(key); ok {
		return i + 1
	}
	i := int(t.cursor)
	if i >= len(t.nodes) || t.nodes[i].key != key {
		if key.IsString() {
			key = s.hashed(key)
		}
		if i = t.find(key); i < 0 {
			return -1
		}
	}
	return len(t.array) + i + 1
}

// entryFrom returns the first entry at or after a position.
func (s *State) entryFrom(t *Table, position int) (found int, key, value Value) {
	for ; position < len(t.array); position++ {
		s.Spend(1)
		if value := t.array[position]; !value.IsNil() {
			return position, Int(position + 1), value
		}
	}
	for i := position - len(t.array); i < len(t.nodes); i++ {
		s.Spend(1)
		if n := &t.nodes[i]; !n.value.IsNil() {
			return len(t.array) + i, n.key, n.value
		}
	}
	return 0, Nil, Nil
}
