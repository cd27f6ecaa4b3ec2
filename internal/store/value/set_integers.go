package value

import (
	"math/rand/v2"
	"slices"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/store/page"
)

// integerSet is a page of numbers that holds a set in ascending order. Each number is the
// gap from the member before, or from the origin, so close members take few bits however
// large they are. The zero page is the empty set.
type integerSet page.Page

const (
	// maxSetIntegers keeps the widest gaps within maxPackedBytes.
	maxSetIntegers = maxPackedBytes / 8
	// Gaps shrink as a set fills, so it is packed anew whenever it grows to a multiple of repackMembers.
	repackMembers = 32
	// usualSetIntegers is how many members are unpacked on the stack.
	usualSetIntegers = 512
)

// seek returns the position of the first member that is not below sought, and that member.
// If there is none, it returns the count and the last member.
func (n *numbers) seek(sought int64) (position int, member int64) {
	width, mask := n.width, lowBits(n.width)
	var word uint64
	var unreadBits uint
	for member = n.origin; position < n.count; position++ {
		if unreadBits < width {
			word, unreadBits = n.bits.word(n.bitOf(position)), wordBits
		}
		if member += int64(word & mask); member >= sought {
			break
		}
		word, unreadBits = word>>(width%wordBits), unreadBits-width
	}
	invariants.Visit(position)
	return position, member
}

func (s integerSet) has(integer int64) bool {
	var gaps numbers
	gaps.open(page.Page(s))
	_, member := gaps.seek(integer)
	return member == integer
}

// at returns the member at a position.
func (s integerSet) at(position int) int64 {
	var gaps numbers
	gaps.open(page.Page(s))
	invariants.Visit(position)
	member, mask := gaps.origin, lowBits(gaps.width)
	for at, end := gaps.firstAt, gaps.bitOf(position+1); at < end; at += gaps.width {
		member += int64(gaps.bits.word(at) & mask)
	}
	return member
}

// add consumes s and returns a set that has the integer.
func (s integerSet) add(o *page.Owner, integer int64) integerSet {
	p := page.Page(s)
	if p == 0 {
		return integerSet(newNumbers(o, integer, []uint64{0}))
	}
	var gaps numbers
	gaps.open(p)
	position, next := gaps.seek(integer)
	if next == integer {
		return s
	}
	previous, isLast := next, position == gaps.count
	if !isLast {
		previous -= int64(gaps.at(position))
	}
	before, after := uint64(integer-previous), uint64(next-integer)
	if integer < gaps.origin || !gaps.fits(before) || (gaps.count+1)%repackMembers == 0 {
		var room [usualSetIntegers]uint64
		return s.repack(o, slices.Insert(s.unpack(room[:0]), position, uint64(integer)))
	}
	p = gaps.insert(o, p, position, before)
	if !isLast {
		gaps.set(position+1, after)
	}
	return integerSet(p)
}

// remove consumes s and returns a set that lacks the integer.
func (s integerSet) remove(o *page.Owner, integer int64) integerSet {
	var gaps numbers
	gaps.open(page.Page(s))
	position, member := gaps.seek(integer)
	switch {
	case member != integer:
		return s
	case position == gaps.count-1:
		return integerSet(gaps.remove(o, page.Page(s), position, position+1))
	}
	joined := gaps.at(position) + gaps.at(position+1)
	if !gaps.fits(joined) {
		var room [usualSetIntegers]uint64
		return s.repack(o, slices.Delete(s.unpack(room[:0]), position, position+1))
	}
	p := gaps.remove(o, page.Page(s), position, position+1)
	gaps.set(position, joined)
	return integerSet(p)
}

// unpack appends the bits of each member to dst.
func (s integerSet) unpack(dst []uint64) []uint64 {
	var gaps numbers
	gaps.open(page.Page(s))
	invariants.Visit(gaps.count)
	member := uint64(gaps.origin)
	for i := range gaps.count {
		member += gaps.at(i)
		dst = append(dst, member)
	}
	return dst
}

// repack consumes s and returns a set of the given members, which it overwrites.
func (s integerSet) repack(o *page.Owner, members []uint64) integerSet {
	o.Drop(page.Page(s))
	origin := members[0]
	previous := origin
	for i, member := range members {
		members[i], previous = member-previous, member
	}
	return integerSet(newNumbers(o, int64(origin), members))
}

func (s integerSet) each(yield func(member []byte) bool) {
	var gaps numbers
	gaps.open(page.Page(s))
	var texts decimals
	member := gaps.origin
	for i := range gaps.count {
		invariants.Visit(1)
		member += int64(gaps.at(i))
		if !yield(texts.text(member, gaps.count-1-i)) {
			return
		}
	}
}

// sample is Set.Sample.
func (s integerSet) sample(count int, repeats bool, yield func(member []byte) bool) {
	var room [usualSetIntegers]uint64
	var texts decimals
	members := s.unpack(room[:0])
	for ; count > 0; count-- {
		i := rand.IntN(len(members))
		if !yield(texts.text(int64(members[i]), count-1)) {
			return
		}
		if !repeats {
			members[i] = members[0]
			members = members[1:]
		}
	}
}
