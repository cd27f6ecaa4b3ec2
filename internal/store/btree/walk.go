package btree

// Ascend calls yield for the items from from up to to, until it returns false.
// The tree must not change meanwhile.
func (t *Tree) Ascend(from, to int, yield func(item []byte) bool) {
	t.checkRange(from, to)
	if from < to {
		t.root.ascend(from, to-from, yield)
	}
}

// Descend is Ascend over the same items, last first.
func (t *Tree) Descend(from, to int, yield func(item []byte) bool) {
	t.checkRange(from, to)
	if from < to {
		t.root.descend(to-1, to-from, yield)
	}
}

func (s *subtree) ascend(first, count int, yield func([]byte) bool) bool {
	if s.branch == 0 {
		var leaf openLeaf
		leaf.open(s.leaf)
		start := leaf.start(first)
		for i := first; i < first+count; i++ {
			end := leaf.start(i + 1)
			if !yield(leaf.data[start:end:end]) {
				return false
			}
			start = end
		}
		return true
	}
	for i, within := s.locate(first); count > 0; i, within = i+1, 0 {
		child := &s.children()[i]
		n := min(count, child.items-within)
		if !child.ascend(within, n, yield) {
			return false
		}
		count -= n
	}
	return true
}

func (s *subtree) descend(last, count int, yield func([]byte) bool) bool {
	if s.branch == 0 {
		var leaf openLeaf
		leaf.open(s.leaf)
		for i := last; i > last-count; i-- {
			if !yield(leaf.at(i)) {
				return false
			}
		}
		return true
	}
	for i, within := s.locate(last); count > 0; i, within = i-1, s.items {
		child := &s.children()[i]
		within = min(within, child.items-1)
		n := min(count, within+1)
		if !child.descend(within, n, yield) {
			return false
		}
		count -= n
	}
	return true
}

// Index returns the position of the first item that equals text once its first
// skip bytes are left out, or -1.
func (l Leaf) Index(skip int, text []byte) int {
	var leaf openLeaf
	leaf.open(l)
	start := 0
	for i := range l.Len() {
		end := leaf.start(i + 1)
		// Names tend to differ at their end, so one byte settles most comparisons.
		if end-start-skip == len(text) && (len(text) == 0 || leaf.data[end-1] == text[len(text)-1]) &&
			string(leaf.data[start+skip:end]) == string(text) {
			return i
		}
		start = end
	}
	return -1
}

// RangeBytes returns about how much memory the items from from up to to take.
func (t *Tree) RangeBytes(from, to int) int {
	t.checkRange(from, to)
	return t.bytesBefore(to) - t.bytesBefore(from)
}

func (t *Tree) bytesBefore(index int) (total int) {
	s := &t.root
	for s.branch != 0 {
		var child int
		child, index = s.locate(index)
		for i := range child {
			total += int(s.children()[i].bytes)
		}
		s = &s.children()[child]
	}
	var leaf openLeaf
	leaf.open(s.leaf)
	return total + leaf.start(index) + leaf.startBytes*index
}
