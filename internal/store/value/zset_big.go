package value

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/btree"
	"github.com/sluice/sluice/internal/store/page"
)

// bigZSet is the paged form of a sorted set. Each member is stored twice, which
// for short members costs less than pointers would, and lets pages move freely.
type bigZSet struct {
	ranked btree.Tree
	// scores maps members to their score keys.
	scores dict
}

// newBigZSet takes over the reference to packed, whose keys are full.
func newBigZSet(s *Store, packed btree.Leaf) *bigZSet {
	z := arena.Place(s.arena, bigZSet{ranked: btree.FromLeaf(s.arena, s.Limits().PageBytes, packed), scores: newDict(s, 0)})
	for rank := range packed.Len() {
		item := packed.At(rank)
		z.scores.put(item[scoreBytes:], item[:scoreBytes])
	}
	return z
}

func (z *bigZSet) word() Word        { return wordOf(z, formZSet) }
func (z *bigZSet) length() int       { return z.ranked.Len() }
func (z *bigZSet) usage() page.Usage { return addUsage(z.ranked.Usage(), z.scores.usage()) }

func addUsage(a, b page.Usage) page.Usage {
	return page.Usage{Bytes: a.Bytes + b.Bytes, Blocks: a.Blocks + b.Blocks, Coarse: a.Coarse || b.Coarse}
}

func (z *bigZSet) clone(a *arena.Arena) paged {
	return arena.Place(a, bigZSet{ranked: z.ranked.Clone(), scores: z.scores.share()})
}

func (z *bigZSet) release(a *arena.Arena) {
	z.ranked.Release()
	z.scores.release(a)
}

// compact does the tree at even cursors, then the dict at odd ones.
func (z *bigZSet) compact(a *arena.Arena, cursor int) int {
	if cursor%2 == 0 {
		return max(1, 2*z.ranked.CompactStep(cursor/2))
	}
	if next := z.scores.compact(a, cursor/2); next != 0 {
		return 2*next + 1
	}
	return 0
}

func (z *bigZSet) rank(member []byte) (int, bool) {
	key, ok := z.scores.get(member)
	if !ok {
		return 0, false
	}
	return z.ranked.Search(key, member), true
}

func (z *bigZSet) put(member []byte, key scoreKey) (old float64, existed bool) {
	bucket, found, existed := z.scores.find(member)
	if existed {
		if old = decodeScore(found.data); scoreKey(found.data) == key {
			return old, true
		}
		z.ranked.Delete(z.ranked.Search(found.data, member))
	}
	z.scores.replace(bucket, found, member, key[:])
	z.ranked.Insert(z.ranked.Search(key[:], member), key[:], member)
	return old, existed
}

// cut takes the range's members out of the dict or, if they are the majority,
// builds a new dict of the others.
func (z *bigZSet) cut(s *Store, from, to int) (scraps Value) {
	var pacer pace.Pacer
	var detached btree.Tree
	// A set that is used as a queue will lose the next members at that end too.
	if n := z.length(); n%WarmNames == 0 && from == 0 {
		z.warmRanks(0, WarmNames)
	} else if n%WarmNames == 0 && to == n {
		z.warmRanks(n-WarmNames, n)
	}
	if 2*(to-from) <= z.length()+1 {
		z.ranked.Ascend(from, to, func(item []byte) bool {
			z.scores.remove(item[scoreBytes:])
			pacer.Step()
			return true
		})
		z.ranked.Cut(from, to, &detached)
		return s.scrapValue(detached)
	}
	z.ranked.Cut(from, to, &detached)
	old := arena.Place(s.arena, bigZSet{ranked: detached, scores: z.scores})
	z.scores = newDict(s, 0)
	z.ranked.Ascend(0, z.length(), func(item []byte) bool {
		z.scores.put(item[scoreBytes:], item[:scoreBytes])
		pacer.Step()
		return true
	})
	return Value{store: s, kind: KindZSet, paged: old}
}
