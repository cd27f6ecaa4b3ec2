package value

import (
	"slices"

	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/store/page"
)

// integerList is a page of numbers that holds a short list. Each number is an element's
// distance from the origin, zigzagged. The zero page is the empty list.
type integerList page.Page

// maxListIntegers bounds the work of turning an integerList into text. That text is within
// the least byte limit of a packed list, so only limits on the count need checking.
const maxListIntegers = 128

func (l integerList) at(index int) int64 {
	var distances numbers
	distances.open(page.Page(l))
	return distances.origin + unzigzag(distances.at(index))
}

// insert consumes l and returns a list with the integer at index.
func (l integerList) insert(o *page.Owner, index int, integer int64) integerList {
	if l == 0 {
		return integerList(newNumbers(o, integer, []uint64{0}))
	}
	var distances numbers
	distances.open(page.Page(l))
	if distance := zigzag(integer - distances.origin); distances.fits(distance) {
		return integerList(distances.insert(o, page.Page(l), index, distance))
	}
	// The newcomer becomes the origin, so a queue of rising ids or times stays narrow.
	var room [maxListIntegers]uint64
	moved := room[:distances.count]
	invariants.Visit(len(moved))
	for i := range moved {
		moved[i] = zigzag(distances.origin + unzigzag(distances.at(i)) - integer)
	}
	o.Drop(page.Page(l))
	return integerList(newNumbers(o, integer, slices.Insert(moved, index, 0)))
}

// cut consumes l and returns a list without a range, which is not empty.
func (l integerList) cut(o *page.Owner, from, to int) integerList {
	var distances numbers
	distances.open(page.Page(l))
	return integerList(distances.remove(o, page.Page(l), from, to))
}

// walk is List.Range.
func (l integerList) walk(from, to int, reverse bool, yield func(element []byte) bool) {
	var distances numbers
	distances.open(page.Page(l))
	var texts decimals
	at, step, mask := distances.bitOf(from), distances.width, lowBits(distances.width)
	if reverse {
		at, step = distances.bitOf(to-1), -step
	}
	for more := to - from - 1; more >= 0; more, at = more-1, at+step {
		if !yield(texts.text(distances.origin+unzigzag(distances.bits.word(at)&mask), more)) {
			return
		}
	}
}
