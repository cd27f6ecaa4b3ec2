package value

import (
	"bytes"
	"iter"
	"math"
	"sort"

	"github.com/sluice/sluice/internal/store/btree"
)

// ZSet is a Value of KindZSet. Members are ranked from 0 by score, then by their
// bytes. A range runs from its first rank up to, but not including, its second.
// A score is never NaN, and a negative zero is stored as zero.
//
// Each item is a score key followed by the member, so items sort as plain bytes.
// A packed set is one leaf of them, whose keys may be short: see scoreWidth.
type ZSet Value

// ZSet gives access to a sorted set.
func (v *Value) ZSet() *ZSet { return (*ZSet)(v) }

// ranked returns an alias for reading.
func (z *ZSet) ranked() btree.Tree {
	if z.paged != nil {
		return z.paged.(*bigZSet).ranked
	}
	return readLeaf(z.packed)
}

func (z *ZSet) width() scoreWidth { return scoreWidthOf(btree.Leaf(z.packed)) }

// Len returns the number of members.
func (z *ZSet) Len() int { return (*Value)(z).Len() }

// Score returns a member's score.
func (z *ZSet) Score(member []byte) (float64, bool) {
	if z.paged != nil {
		key, ok := z.paged.(*bigZSet).scores.get(member)
		if !ok {
			return 0, false
		}
		return decodeScore(key), true
	}
	rank, ok := z.Rank(member)
	if !ok {
		return 0, false
	}
	return z.width().decode(btree.Leaf(z.packed).At(rank)), true
}

// Rank returns a member's rank.
func (z *ZSet) Rank(member []byte) (int, bool) {
	if z.paged != nil {
		return z.paged.(*bigZSet).rank(member)
	}
	rank := btree.Leaf(z.packed).Index(int(z.width()), member)
	return rank, rank >= 0
}

// At returns the member at rank.
func (z *ZSet) At(rank int) (member []byte, score float64) {
	ranked := z.ranked()
	item, width := ranked.At(rank), z.width()
	return item[width:], width.decode(item)
}

// CountBelow returns how many members score less than score or, with orEqual,
// no more than it.
func (z *ZSet) CountBelow(score float64, orEqual bool) int {
	if orEqual {
		if math.IsInf(score, 1) {
			return z.Len()
		}
		score = math.Nextafter(score, math.Inf(1))
	}
	width := z.width()
	if width < scoreBytes {
		score = math.Ceil(score)
	}
	switch {
	case leastScoreWidth(score) <= width:
		key, ranked := width.encode(score), z.ranked()
		return ranked.Search(key[:width], nil)
	case score < 0:
		return 0
	}
	return z.Len()
}

// CountBefore is CountBelow for the members' bytes. It makes sense only if they
// are ranked in that order, as they are when all scores are equal.
func (z *ZSet) CountBefore(member []byte, orEqual bool) int {
	ranked, width := z.ranked(), z.width()
	return sort.Search(ranked.Len(), func(rank int) bool {
		order := bytes.Compare(ranked.At(rank)[width:], member)
		return order > 0 || order == 0 && !orEqual
	})
}

// All yields every member in order. The set must not change meanwhile.
func (z *ZSet) All() iter.Seq2[[]byte, float64] { return z.Range(0, z.Len(), false) }

// Range yields the members of a range, last first if reverse is set. The set
// must not change meanwhile.
func (z *ZSet) Range(from, to int, reverse bool) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) { z.walk(from, to, reverse, yield) }
}

func (z *ZSet) walk(from, to int, reverse bool, yield func([]byte, float64) bool) {
	width := z.width()
	visit := func(item []byte) bool { return yield(item[width:], width.decode(item)) }
	if ranked := z.ranked(); reverse {
		ranked.Descend(from, to, visit)
	} else {
		ranked.Ascend(from, to, visit)
	}
}

// Scan is Hash.Scan for members and their scores.
func (z *ZSet) Scan(cursor uint64, count int, visit func(member []byte, score float64)) uint64 {
	if z.paged != nil {
		return z.paged.(*bigZSet).scores.scan(cursor, count, func(member, key []byte) { visit(member, decodeScore(key)) })
	}
	for member, score := range z.All() {
		visit(member, score)
	}
	return 0
}

// Put sets a member's score, and returns the one it had.
func (z *ZSet) Put(member []byte, score float64) (old float64, existed bool) {
	if z.paged != nil {
		return z.paged.(*bigZSet).put(member, encodeScore(score))
	}
	a, leaf := z.store.arena, btree.Leaf(z.packed)
	if rank, ok := z.Rank(member); ok {
		if old, existed = z.width().decode(leaf.At(rank)), true; old == score {
			return old, true
		}
		leaf = leaf.Remove(a, rank, rank+1)
	} else if !z.staysPacked(member) {
		z.packed, z.paged = 0, newBigZSet(z.store, scoreWidth(scoreBytes).widen(a, leaf))
		return z.Put(member, score)
	}
	width := leastScoreWidth(score)
	if leaf != 0 {
		width = max(width, scoreWidthOf(leaf))
		leaf = width.widen(a, leaf)
	}
	key, ranked := width.encode(score), readLeaf(leaf.Page())
	z.packed = width.insert(a, leaf, ranked.Search(key[:width], member), key[:width], member).Page()
	return old, existed
}

// staysPacked goes by the size with full keys, so that there is always room to widen them.
func (z *ZSet) staysPacked(member []byte) bool {
	limits, fullBytes := z.store.Limits(), btree.Leaf(z.packed).WideBytes()+z.Len()*int(scoreBytes-z.width())
	return z.Len() < limits.ZSetPackedEntries && len(member) <= limits.ZSetPackedBytes &&
		fullBytes+scoreBytes+len(member)+btree.ItemOverheadBytes <= min(maxPackedBytes, btree.MaxLeafBytes)
}

// Remove deletes member and reports whether it was there. member may point into
// the set.
func (z *ZSet) Remove(member []byte) bool {
	rank, ok := z.Rank(member)
	switch {
	case !ok:
	case z.paged != nil:
		big := z.paged.(*bigZSet)
		big.scores.remove(member)
		big.ranked.Delete(rank)
	default:
		z.packed = btree.Leaf(z.packed).Remove(z.store.arena, rank, rank+1).Page()
	}
	return ok
}

// CutSteps returns how many members Cut has to visit for a range.
func (z *ZSet) CutSteps(from, to int) int { return min(to-from, z.Len()-(to-from)) }

// Cut removes a range, and paces itself. The caller must discard the result,
// which holds whatever is slow to free.
func (z *ZSet) Cut(from, to int) (scraps Value) {
	switch {
	case from == to:
	case z.paged != nil:
		return z.paged.(*bigZSet).cut(z.store, from, to)
	default:
		z.packed = btree.Leaf(z.packed).Remove(z.store.arena, from, to).Page()
	}
	return Value{}
}
