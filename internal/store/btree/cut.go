package btree

import (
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
		for t.root.branch.Count() == 1 {
			var only [1]subtree
			t.root = t.root.takeChildren(t.arena, only[:0])[0]
		}
	}
}

// cut removes some of the items of s, but not all.
func (t *Tree) cut(s *subtree, from, to, room int, scraps *Tree) {
	if s.branch == 0 {
		t.setLeaf(s, s.leaf.Remove(t.arena, from, to).reserve(t.arena, room))
		return
	}
	children := s.unshare(t.arena)
	first, within := s.locate(from)
	kept, next := first, first
	for left := to - from; left > 0; next++ {
		child := &children[next]
		n := min(left, child.items-within)
		s.subtract(child.totals)
		if n == child.items {
			t.drop(*child, scraps)
		} else {
			t.cut(child, within, within+n, room, scraps)
			s.add(child.totals)
			if kept != next {
				children[kept] = *child
			}
			kept++
		}
		left, within = left-n, 0
	}
	if kept != next {
		s.splice(t.arena, kept, next)
	}
	s.prefix = s.children()[0].prefix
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
	scraps.arena = t.arena
	end := scraps.root.branch.Count()
	scraps.root.splice(t.arena, end, end, s)
	scraps.root.add(s.totals)
}

// mend merges child i of s, whose branch is not shared, with its neighbours as
// far as they are thin. i may be past the end.
func (t *Tree) mend(s *subtree, i int) {
	if i+1 < s.branch.Count() && t.thin(s.children()[i:i+2]) {
		t.merge(s, i)
	}
	if i > 0 && i < s.branch.Count() && t.thin(s.children()[i-1:i+1]) {
		t.merge(s, i-1)
	}
}

// thin reports whether two neighbours would fill at most three quarters of one
// node. The rest is room to grow before it splits again.
func (t *Tree) thin(pair []subtree) bool {
	if pair[0].branch != 0 {
		return 4*(pair[0].branch.Count()+pair[1].branch.Count()) <= 3*t.fanout()
	}
	return 4*(pair[0].leaf.WideBytes()+pair[1].leaf.WideBytes()) <= 3*int(t.pageBytes)
}

// merge makes one child of children i and i+1.
func (t *Tree) merge(s *subtree, i int) {
	left, right := &s.children()[i], &s.children()[i+1]
	s.subtract(left.totals)
	s.subtract(right.totals)
	if left.branch == 0 {
		t.setLeaf(left, left.leaf.join(t.arena, right.leaf))
	} else {
		var moving [maxFanout]subtree
		seam := len(left.unshare(t.arena))
		left.splice(t.arena, seam, seam, right.takeChildren(t.arena, moving[:0])...)
		left.add(right.totals)
		t.mend(left, seam)
	}
	s.add(left.totals)
	s.splice(t.arena, i+1, i+2)
}
