package btree

import (
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
)

// Delete removes the item at index and frees it at once.
func (t *Tree) Delete(index int) { t.Cut(index, index+1, nil) }

// Cut removes the items from from up to to, in time that does not grow with
// their number. Whatever would be slow to free moves to scraps, a tree that is
// then good only for measuring and releasing. With nil, all is freed at once.
func (t *Tree) Cut(from, to int, scraps *Tree) {
	t.checkRange(from, to)
	switch to - from {
	case 0:
	case t.Len():
		t.drop(t.root, scraps)
		t.root = subtree{}
	default:
		t.cut(&t.root, from, to, t.roomFor(from, to), scraps)
		for t.root.branch != nil && len(t.root.branch.children) == 1 {
			t.root = t.root.unshare(t.arena).children[0]
		}
	}
}

// cut removes some of the items of s, but not all.
func (t *Tree) cut(s *subtree, from, to, room int, scraps *Tree) {
	if s.branch == nil {
		t.setLeaf(s, s.leaf.Remove(t.arena, from, to).reserve(t.arena, room))
		return
	}
	b := s.unshare(t.arena)
	first, within := s.locate(from)
	kept, next := first, first
	for left := to - from; left > 0; next++ {
		child := &b.children[next]
		n := min(left, child.items-within)
		s.subtract(child.totals)
		if n == child.items {
			t.drop(*child, scraps)
		} else {
			t.cut(child, within, within+n, room, scraps)
			s.add(child.totals)
			if kept != next {
				b.children[kept] = *child
			}
			kept++
		}
		left, within = left-n, 0
	}
	b.children = slices.Delete(b.children, kept, next)
	s.prefix = b.children[0].prefix
	if kept > first+1 {
		t.mend(s, first+1)
	}
	t.mend(s, first)
}

func (t *Tree) drop(s subtree, scraps *Tree) {
	if scraps == nil || s.leaves == 1 && s.coarseLeaves == 0 {
		var pacer pace.Pacer
		s.release(t.arena, &pacer)
		return
	}
	if scraps.root.branch == nil {
		*scraps = Tree{arena: t.arena, root: subtree{branch: &branch{}}}
	}
	scraps.root.branch.children = append(scraps.root.branch.children, s)
	scraps.root.add(s.totals)
}

// mend merges child i of s, whose branch is not shared, with its neighbours as
// far as they are thin. i may be past the end.
func (t *Tree) mend(s *subtree, i int) {
	if i+1 < len(s.branch.children) && t.thin(s.branch.children[i:i+2]) {
		t.merge(s, i)
	}
	if i > 0 && i < len(s.branch.children) && t.thin(s.branch.children[i-1:i+1]) {
		t.merge(s, i-1)
	}
}

// thin reports whether two neighbours would fill at most three quarters of one
// node. The rest is room to grow before it splits again.
func (t *Tree) thin(pair []subtree) bool {
	if pair[0].branch != nil {
		return 4*(len(pair[0].branch.children)+len(pair[1].branch.children)) <= 3*t.fanout()
	}
	return 4*(pair[0].leaf.Page().Len()+pair[1].leaf.Page().Len()) <= 3*int(t.pageBytes)
}

// merge makes one child of children i and i+1.
func (t *Tree) merge(s *subtree, i int) {
	left, right := &s.branch.children[i], &s.branch.children[i+1]
	s.subtract(left.totals)
	s.subtract(right.totals)
	if left.branch == nil {
		t.setLeaf(left, left.leaf.join(t.arena, right.leaf))
	} else {
		b := left.unshare(t.arena)
		seam := len(b.children)
		b.children = append(b.children, right.unshare(t.arena).children...)
		left.add(right.totals)
		t.mend(left, seam)
	}
	s.add(left.totals)
	s.branch.children = slices.Delete(s.branch.children, i+1, i+2)
}
