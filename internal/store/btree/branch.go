package btree

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// children returns the children of a branch. They move when their number changes.
func (s *subtree) children() []subtree { return page.Structs[subtree](s.branch) }

// ofChildren returns a branch that takes over the references to its children.
func (t *Tree) ofChildren(children ...subtree) subtree {
	s := subtree{prefix: children[0].prefix}
	s.splice(t.arena, 0, 0, children...)
	for i := range children {
		s.add(children[i].totals)
	}
	return s
}

// splice replaces the children from from up to to, in a branch that is not shared. It
// counts the branch's own page, and leaves the children's totals to the caller.
func (s *subtree) splice(a *arena.Arena, from, to int, added ...subtree) {
	owner, size := page.Owner{Arena: a}, arena.SizeOf[subtree]()
	s.branch = owner.Splice(s.branch, from*size, (to-from)*size, len(added)*size)
	s.bytes += owner.Usage.Bytes
	if s.branch != 0 {
		s.branch.SetCount(s.branch.Len() / size)
		copy(s.children()[from:], added)
	}
}

// takeChildren moves the children of a branch to dst, and frees the branch.
func (s *subtree) takeChildren(a *arena.Arena, dst []subtree) []subtree {
	dst = append(dst, s.unshare(a)...)
	s.splice(a, 0, s.branch.Count())
	return dst
}

// unshare gives s a branch of its own, and returns its children.
func (s *subtree) unshare(a *arena.Arena) []subtree {
	if s.branch.Shared() {
		s.copyBranch(a)
	}
	return s.children()
}

func (s *subtree) copyBranch(a *arena.Arena) {
	old, owner := *s, page.Owner{Arena: a}
	s.branch = owner.New(old.branch.Len())
	s.branch.SetCount(old.branch.Count())
	for i, child := range old.children() {
		child.retain()
		s.children()[i] = child
	}
	// The other holder may have let go meanwhile. The children survive that,
	// because the copy holds them.
	var pacer pace.Pacer
	old.release(a, &pacer)
}
