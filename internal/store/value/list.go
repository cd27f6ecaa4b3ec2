package value

import (
	"iter"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/btree"
	"github.com/sluice/sluice/internal/store/page"
)

// List is a Value of KindList: one leaf while it is packed, then a tree. A short
// list that has only ever held integers is an integerList instead of a leaf.
// Positions count from 0, and a range runs from its first position up to, but
// not including, its second. Both must be within the list.
type List Value

// List gives access to a list.
func (v *Value) List() *List { return (*List)(v) }

// longList is the paged form of a list.
type longList struct{ elements btree.Tree }

func (l *longList) word() Word                             { return wordOf(l, formList) }
func (l *longList) length() int                            { return l.elements.Len() }
func (l *longList) usage() page.Usage                      { return l.elements.Usage() }
func (l *longList) clone(a *arena.Arena) paged             { return arena.Place(a, longList{l.elements.Clone()}) }
func (l *longList) release(*arena.Arena)                   { l.elements.Release() }
func (l *longList) compact(_ *arena.Arena, cursor int) int { return l.elements.CompactStep(cursor) }

// scrapValue wraps what a cut detached, so that it can be discarded like any
// value. It is missing if there is nothing to free.
func (s *Store) scrapValue(scraps btree.Tree) Value {
	if scraps.Len() == 0 {
		return Value{}
	}
	return Value{store: s, kind: KindList, paged: arena.Place(s.arena, longList{scraps})}
}

// readLeaf returns a tree for reading a packed page.
func readLeaf(packed page.Page) btree.Tree { return btree.FromLeaf(nil, 0, btree.Leaf(packed)) }

// elements returns an alias for reading a list that is not an integerList.
func (l *List) elements() btree.Tree {
	if l.paged != nil {
		return l.paged.(*longList).elements
	}
	return readLeaf(l.packed)
}

// Len returns the number of elements.
func (l *List) Len() int { return (*Value)(l).Len() }

// At returns the element at index. It is short enough to be inlined, which leaves
// the digits on the stack of a caller that does not keep them.
func (l *List) At(index int) []byte { return l.at(index, new(digits)) }

func (l *List) at(index int, room *digits) []byte {
	switch {
	case l.paged != nil:
		return l.paged.(*longList).elements.At(index)
	case holdsNumbers(l.packed):
		return room.format(integerList(l.packed).at(index))
	}
	return btree.Leaf(l.packed).At(index)
}

// All yields every element. The list must not change meanwhile.
func (l *List) All() iter.Seq[[]byte] { return l.Range(0, l.Len(), false) }

// Range yields the elements of a range, last first if reverse is set. The list
// must not change meanwhile.
func (l *List) Range(from, to int, reverse bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { l.walk(from, to, reverse, yield) }
}

func (l *List) walk(from, to int, reverse bool, yield func([]byte) bool) {
	if holdsNumbers(l.packed) {
		integerList(l.packed).walk(from, to, reverse, yield)
	} else if elements := l.elements(); reverse {
		elements.Descend(from, to, yield)
	} else {
		elements.Ascend(from, to, yield)
	}
}

// Append adds an element at the end.
func (l *List) Append(element []byte) { l.Insert(l.Len(), element) }

// Insert adds an element so that it is at index.
func (l *List) Insert(index int, element []byte) {
	if l.paged == nil && (l.packed == 0 || holdsNumbers(l.packed)) {
		integer, isInteger := resp.ParseInt(element)
		if count := l.packed.Count() + 1; isInteger && count <= maxListIntegers && l.store.Limits().listPacks(count, 0) {
			owner := (*Value)(l).owner()
			l.packed = page.Page(integerList(l.packed).insert(&owner, index, integer))
			return
		}
		l.spellOut()
	}
	if l.paged == nil {
		leaf, limits := btree.Leaf(l.packed), l.store.Limits()
		if limits.listPacks(l.Len()+1, leaf.WideBytes()+len(element)+btree.ItemOverheadBytes) {
			l.packed = leaf.Insert(l.store.arena, index, element, nil).Page()
			return
		}
		l.packed, l.paged = 0, arena.Place(l.store.arena, longList{btree.FromLeaf(l.store.arena, limits.PageBytes, leaf)})
	}
	l.paged.(*longList).elements.Insert(index, element, nil)
}

// spellOut turns an integerList into a leaf.
func (l *List) spellOut() {
	var leaf btree.Leaf
	var room digits
	for i := range l.packed.Count() {
		leaf = leaf.Insert(l.store.arena, i, l.at(i, &room), nil)
	}
	l.packed.Release(l.store.arena)
	l.packed = leaf.Page()
}

// listPacks reports whether a list of this size is kept as one page.
func (l *Limits) listPacks(elements, sizeBytes int) bool {
	const smallestBytes, countedBytes, largestSetting = 4 << 10, 8 << 10, 5
	if l.ListPacked >= 0 {
		return elements <= max(1, l.ListPacked) && sizeBytes <= countedBytes
	}
	return sizeBytes <= smallestBytes<<(min(-l.ListPacked, largestSetting)-1)
}

// Cut removes a range, in time that does not grow with its length. The caller
// must discard the result, which holds whatever is slow to free.
func (l *List) Cut(from, to int) (scraps Value) {
	if from == to {
		return Value{}
	}
	if holdsNumbers(l.packed) {
		owner := (*Value)(l).owner()
		l.packed = page.Page(integerList(l.packed).cut(&owner, from, to))
		return Value{}
	}
	if l.paged == nil {
		l.packed = btree.Leaf(l.packed).Remove(l.store.arena, from, to).Page()
		return Value{}
	}
	var detached btree.Tree
	elements := &l.paged.(*longList).elements
	elements.Cut(from, to, &detached)
	// Packing again only at half the limit keeps a list from going to and fro.
	if leaf, ok := elements.OnlyLeaf(); ok && l.store.Limits().listPacks(2*leaf.Len(), 2*leaf.WideBytes()) {
		(*Value)(l).freeHeader()
		owner := (*Value)(l).owner()
		l.packed = owner.Reserve(leaf.Page(), 0)
	}
	return l.store.scrapValue(detached)
}
