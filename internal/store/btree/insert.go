package btree

// Insert adds head followed by tail as the item at index.
func (t *Tree) Insert(index int, head, tail []byte) {
	t.checkRange(index, index)
	var overflow siblings
	t.insert(&t.root, index, head, tail, t.roomFor(index, index), &overflow)
	if overflow.count > 0 {
		t.root = t.ofChildren(append([]subtree{t.root}, overflow.all()...)...)
	}
}

// siblings is what a subtree that split hands to its parent, to follow it.
type siblings struct {
	subtrees [2]subtree
	count    int
}

func (s *siblings) all() []subtree { return s.subtrees[:s.count] }

func (s *siblings) push(next subtree) {
	s.subtrees[s.count] = next
	s.count++
}

func (t *Tree) insert(s *subtree, index int, head, tail []byte, room int, overflow *siblings) {
	if s.branch == 0 {
		if t.fits(s.leaf, len(head)+len(tail)) {
			t.setLeaf(s, s.leaf.Insert(t.arena, index, head, tail).reserve(t.arena, room))
		} else {
			t.splitLeaf(s, index, head, tail, overflow)
		}
		return
	}
	children := s.unshare(t.arena)
	i, within := s.locate(index)
	child := &children[i]
	s.subtract(child.totals)
	t.insert(child, within, head, tail, room, overflow)
	s.add(child.totals)
	s.prefix = children[0].prefix
	if overflow.count == 0 {
		return
	}

	for _, sibling := range overflow.all() {
		s.add(sibling.totals)
	}
	s.splice(t.arena, i+1, i+1, overflow.all()...)
	t.mend(s, i+overflow.count)
	t.mend(s, i)
	overflow.count = 0
	if count := s.branch.Count(); count > t.fanout() {
		moving := s.children()[count/2:]
		for _, child := range moving {
			s.subtract(child.totals)
		}
		overflow.push(t.ofChildren(moving...))
		s.splice(t.arena, count/2, count)
	}
}

func (t *Tree) fits(leaf Leaf, itemBytes int) bool {
	return leaf == 0 || leaf.WideBytes()+itemBytes+ItemOverheadBytes <= int(t.pageBytes)
}

// splitLeaf splits where the item goes, so that adding at either end leaves full
// pages behind. The item joins the smaller part. If it is too long for that it
// gets a leaf of its own, and so no later change copies it.
func (t *Tree) splitLeaf(s *subtree, index int, head, tail []byte, overflow *siblings) {
	left, right := s.leaf.reserve(t.arena, 0).split(t.arena, index)
	var middle Leaf
	switch size := len(head) + len(tail); {
	case left.Page().Len() <= right.Page().Len() && t.fits(left, size):
		left = left.Insert(t.arena, index, head, tail)
	case t.fits(right, size):
		right = right.Insert(t.arena, 0, head, tail)
	default:
		middle = middle.Insert(t.arena, 0, head, tail)
	}
	*s = t.ofLeaf(left)
	if middle != 0 {
		overflow.push(t.ofLeaf(middle))
	}
	overflow.push(t.ofLeaf(right))
}
