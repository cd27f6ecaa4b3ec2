// Package btree is a copy-on-write, counted B+tree of byte strings.
//
// Items are addressed by position, which is all that a list needs. A user that
// keeps its items in byte order can also Search for a position by key. Leaves
// and branches are off-heap pages.
//
// Clone takes constant time, and the first write after it copies one path. A
// tree is not safe for concurrent writes, but its clones are independent of it.
// Items that a tree returns point into its pages and are valid until it next
// changes. Items passed in are copied, and must not point into the same tree.
//
// Balance is relaxed. All leaves are equally deep, and thin neighbours merge,
// but nothing is borrowed from a neighbour: a page's block fits its length, so a
// half-empty one wastes nothing. Only the two ends of a big tree keep room to grow.
package btree

import (
	"fmt"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// A branch is searched from one end and copied whole, so it stays small. Tiny
// pages get tiny branches, which makes small trees deep enough for tests.
const (
	minFanout         = 4
	maxFanout         = 32
	pageBytesPerChild = 128
)

// Tree is a sequence of items. Copies of the struct are aliases, not clones.
type Tree struct {
	root      subtree
	arena     *arena.Arena
	pageBytes int32
	keyOffset int32
}

// New returns an empty tree whose leaves split at pageBytes. Search skips the
// first keyOffset bytes of every item, which are free for data of a fixed size.
func New(a *arena.Arena, pageBytes, keyOffset int) Tree {
	return Tree{arena: a, pageBytes: int32(pageBytes), keyOffset: int32(keyOffset)}
}

// FromLeaf returns a tree that takes over the caller's reference to leaf.
func FromLeaf(a *arena.Arena, pageBytes int, leaf Leaf) Tree {
	t := New(a, pageBytes, 0)
	t.root = t.ofLeaf(leaf)
	return t
}

// OnlyLeaf returns the tree's leaf, if it has no more than one.
func (t *Tree) OnlyLeaf() (Leaf, bool) { return t.root.leaf, t.root.branch == 0 }

// Len returns the number of items.
func (t *Tree) Len() int { return t.root.items }

// Usage returns the memory of the tree's pages.
func (t *Tree) Usage() page.Usage {
	return page.Usage{Bytes: t.root.bytes, Blocks: t.root.leaves, Coarse: t.root.coarseLeaves > 0}
}

// Clone returns a tree that shares everything with t.
func (t *Tree) Clone() Tree {
	t.root.retain()
	return *t
}

// Release empties the tree and frees what no clone shares, pacing itself.
func (t *Tree) Release() {
	var pacer pace.Pacer
	t.root.release(t.arena, &pacer)
	t.root = subtree{}
}

// At returns the item at index.
func (t *Tree) At(index int) []byte {
	t.checkRange(index, index+1)
	s := &t.root
	for s.branch != 0 {
		var child int
		child, index = s.locate(index)
		s = &s.children()[child]
	}
	return s.leaf.At(index)
}

// Edit returns the item at index for the caller to change in place. The change
// must leave its key alone.
func (t *Tree) Edit(index int) []byte {
	t.checkRange(index, index+1)
	s := &t.root
	for s.branch != 0 {
		var child int
		child, index = s.locate(index)
		s = &s.unshare(t.arena)[child]
	}
	owner := page.Owner{Arena: t.arena}
	s.leaf = Leaf(owner.Writable(s.leaf.Page()))
	return s.leaf.At(index)
}

func (t *Tree) fanout() int {
	return min(max(int(t.pageBytes)/pageBytesPerChild, minFanout), maxFanout)
}

// minLeavesForRoom keeps the room at both ends within a sixteenth of a tree.
const minLeavesForRoom = 32

// roomFor returns the room to reserve in the leaf where a range changes. The ends
// of a big queue get a whole page, or they would move to another block every few items.
func (t *Tree) roomFor(from, to int) int {
	if t.root.leaves >= minLeavesForRoom && to-from <= 1 && (from == 0 || to == t.root.items) {
		return int(t.pageBytes)
	}
	return 0
}

func (t *Tree) checkRange(from, to int) {
	if from < 0 || from > to || to > t.root.items {
		panic(fmt.Sprintf("btree: range [%d, %d) of %d items", from, to, t.root.items))
	}
}

// compactStepLeaves keeps one step of compaction within tens of microseconds.
const compactStepLeaves = 16

// CompactStep moves a few unshared leaves, from the item at cursor on, out of
// thinly used slabs. It returns the cursor to continue with, or 0 at the end.
func (t *Tree) CompactStep(cursor int) int {
	for range compactStepLeaves {
		if cursor < t.Len() {
			cursor += t.compactLeaf(cursor)
		}
	}
	if cursor >= t.Len() {
		return 0
	}
	return cursor
}

// compactLeaf returns how many items from index on it has dealt with.
func (t *Tree) compactLeaf(index int) int {
	s, owner := &t.root, page.Owner{Arena: t.arena}
	for s.branch != 0 {
		if s.branch.Shared() {
			return s.items - index
		}
		s.branch = owner.Compact(s.branch)
		var child int
		child, index = s.locate(index)
		s = &s.children()[child]
	}
	s.leaf = Leaf(owner.Compact(s.leaf.Page()))
	return s.items - index
}
