package btree

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// subtree is one reference to a branch or a leaf, with what its parent needs to
// know about it. Only a root is ever empty.
type subtree struct {
	// branch is a page of subtrees.
	branch page.Page
	leaf   Leaf
	// prefix is the start of the first key, which settles most comparisons.
	prefix uint64
	totals
}

// totals lets a subtree be detached without a walk.
type totals struct {
	items        int
	bytes        int64 // of branches and leaves
	leaves       int32
	coarseLeaves int32
}

func (t *totals) add(other totals) {
	t.items += other.items
	t.bytes += other.bytes
	t.leaves += other.leaves
	t.coarseLeaves += other.coarseLeaves
}

func (t *totals) subtract(other totals) {
	t.items -= other.items
	t.bytes -= other.bytes
	t.leaves -= other.leaves
	t.coarseLeaves -= other.coarseLeaves
}

func (t *Tree) ofLeaf(leaf Leaf) (s subtree) {
	if leaf != 0 {
		t.setLeaf(&s, leaf)
	}
	return s
}

// setLeaf makes s, which is not a branch, stand for a leaf that has items. Every
// write passes here, and setting fields is cheaper than copying the struct.
func (t *Tree) setLeaf(s *subtree, leaf Leaf) {
	s.leaf, s.prefix = leaf, keyPrefix(leaf.At(0)[t.keyOffset:], nil)
	s.items, s.bytes, s.leaves, s.coarseLeaves = leaf.Len(), int64(leaf.Page().BlockBytes()), 1, 0
	if s.bytes > page.CoarseBytes {
		s.coarseLeaves = 1
	}
}

// locate returns the child that holds the item at index, and its index there.
// The position after the last item belongs to the last child.
func (s *subtree) locate(index int) (child, within int) {
	children := s.children()
	if index <= s.items/2 {
		for child < len(children)-1 && index >= children[child].items {
			index -= children[child].items
			child++
		}
		return child, index
	}
	index -= s.items
	for child = len(children) - 1; ; child-- {
		if index += children[child].items; index >= 0 {
			return child, index
		}
	}
}

func (s *subtree) retain() { (s.branch | s.leaf.Page()).Retain() }

func (s *subtree) release(a *arena.Arena, pacer *pace.Pacer) {
	if s.branch == 0 {
		s.leaf.Page().Release(a)
		pacer.Step()
		return
	}
	s.branch.ReleaseWith(a, func(page.Page) {
		for _, child := range s.children() {
			child.release(a, pacer)
		}
	})
}
