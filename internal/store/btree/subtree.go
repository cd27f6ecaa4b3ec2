package btree

import (
	"slices"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// subtree is one reference to a branch or a leaf, with what its parent needs to
// know about it. Only a root is ever empty.
type subtree struct {
	branch *branch
	leaf   Leaf
	// prefix is the start of the first key, which settles most comparisons.
	prefix uint64
	totals
}

// totals lets a subtree be detached without a walk.
type totals struct {
	items        int
	bytes        int64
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

type branch struct {
	// sharers counts the references beyond the first.
	sharers  atomic.Int32
	children []subtree
}

// shared counts only if the path to the branch is not shared either.
func (b *branch) shared() bool { return b.sharers.Load() > 0 }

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

func ofChildren(children []subtree) subtree {
	s := subtree{branch: &branch{children: children}, prefix: children[0].prefix}
	for i := range children {
		s.add(children[i].totals)
	}
	return s
}

// locate returns the child that holds the item at index, and its index there.
// The position after the last item belongs to the last child.
func (s *subtree) locate(index int) (child, within int) {
	children := s.branch.children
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

func (s *subtree) retain() {
	if s.branch != nil {
		s.branch.sharers.Add(1)
	} else {
		s.leaf.Page().Retain()
	}
}

func (s *subtree) release(a *arena.Arena, pacer *pace.Pacer) {
	if s.branch == nil {
		s.leaf.Page().Release(a)
		pacer.Step()
	} else if s.branch.sharers.Add(-1) < 0 {
		for i := range s.branch.children {
			s.branch.children[i].release(a, pacer)
		}
	}
}

// unshare gives s a branch of its own, and returns it.
func (s *subtree) unshare(a *arena.Arena) *branch {
	if s.branch.shared() {
		s.copyBranch(a)
	}
	return s.branch
}

func (s *subtree) copyBranch(a *arena.Arena) {
	children := slices.Clone(s.branch.children)
	for i := range children {
		children[i].retain()
	}
	// The other holder may have let go meanwhile. The children survive that,
	// because the copy holds them.
	var pacer pace.Pacer
	s.release(a, &pacer)
	s.branch = &branch{children: children}
}
