package value

import (
	"math/bits"

	"github.com/sluice/sluice/internal/store/page"
)

// A page of numbers is the packed form of a set or list of integers. It holds an
// origin, and then a number for each integer, from which the set or list works the
// integer out. All numbers have the same width in bits, which is the page's format
// and never 0. The origin is as wide as it needs to be:
//
//	the origin's width less one (6 bits) | the origin, zigzagged | numbers
//
// Sums and differences wrap around, so any two int64 are a uint64 apart.
const originWidthBits = 6

// numbers is an open page of numbers. It is stale once the page changes.
type numbers struct {
	bits bitString
	// firstAt is the bit at which the first number starts.
	firstAt, width uint
	count          int
	origin         int64
}

// zigzag makes integers near zero small, whatever their sign.
func zigzag(n int64) uint64   { return uint64(n<<1 ^ n>>63) }
func unzigzag(n uint64) int64 { return int64(n>>1) ^ -int64(n&1) }

func widthOf(n uint64) uint { return uint(bits.Len64(n | 1)) }

func holdsNumbers(p page.Page) bool { return p.Format() != 0 }

// open fills in n from a page that holdsNumbers.
func (n *numbers) open(p page.Page) {
	n.bits, n.width, n.count = page.Words[uint64](p), uint(p.Format()), p.Count()
	originWidth := 1 + uint(n.bits[0]&lowBits(originWidthBits))
	n.origin, n.firstAt = unzigzag(n.bits.get(originWidthBits, originWidth)), originWidthBits+originWidth
}

func (n *numbers) bitOf(i int) uint        { return n.firstAt + uint(i)*n.width }
func (n *numbers) at(i int) uint64         { return n.bits.get(n.bitOf(i), n.width) }
func (n *numbers) fits(number uint64) bool { return widthOf(number) <= n.width }

// set takes a number that fits, and a page that is not shared.
func (n *numbers) set(i int, number uint64) { n.bits.put(n.bitOf(i), n.width, number) }

// newNumbers returns a page of at least one number, as narrow as they allow.
func newNumbers(o *page.Owner, origin int64, all []uint64) page.Page {
	var union uint64
	for _, number := range all {
		union |= number
	}
	originWidth := widthOf(zigzag(origin))
	n := numbers{firstAt: originWidthBits + originWidth, width: widthOf(union)}
	p := o.New(8 * wordsFor(n.bitOf(len(all))))
	p.SetCount(len(all))
	p.SetFormat(uint8(n.width))
	n.bits = page.Words[uint64](p)
	n.bits.put(0, originWidthBits, uint64(originWidth-1))
	n.bits.put(originWidthBits, originWidth, zigzag(origin))
	for i, number := range all {
		n.set(i, number)
	}
	return p
}

// insert consumes p, which n has open, and opens and returns an unshared page with
// number at i. The number must fit.
func (n *numbers) insert(o *page.Owner, p page.Page, i int, number uint64) page.Page {
	p = n.resize(o, p, n.count+1)
	n.bits.insert(n.bitOf(i), n.width, number)
	return p
}

// remove is insert's opposite, for a range that is not empty. It returns zero if nothing is left.
func (n *numbers) remove(o *page.Owner, p page.Page, from, to int) page.Page {
	if to-from == n.count {
		o.Drop(p)
		return 0
	}
	if to < n.count {
		p = o.Writable(p)
		bitString(page.Words[uint64](p)).remove(n.bitOf(from), n.bitOf(to))
	}
	return n.resize(o, p, n.count-(to-from))
}

func (n *numbers) resize(o *page.Owner, p page.Page, count int) page.Page {
	if old, length := p.Len(), 8*wordsFor(n.bitOf(count)); length == old {
		p = o.Writable(p)
	} else {
		p = o.Splice(p, min(old, length), max(0, old-length), max(0, length-old))
	}
	p.SetCount(count)
	n.bits, n.count = page.Words[uint64](p), count
	return p
}
