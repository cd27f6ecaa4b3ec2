package keyspace

import (
	"encoding/binary"

	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

const (
	// With four children a sift moves half as many records as with two, and the
	// children are side by side.
	heapArity = 4
	// An item is a record's address and its expiry, in six bytes each.
	heapItemBytes    = 12
	heapItemsPerPage = 340
	// The last page grows and shrinks by heapStepItems, so that most changes leave its block alone.
	heapStepItems = 4
	heapStepBytes = heapStepItems * heapItemBytes
)

// expiryHeap orders the volatile records of a table by expiry. Each record knows
// its place, so changing or dropping an expiry needs no search. Views do not
// share the heap: they read expiries from the records.
type expiryHeap struct {
	pages page.Vector
	count int
}

type heapItem struct {
	// expiresAt is at most farExpiry, so the keys beyond that are in no order.
	expiresAt int64
	record    record
}

func heapItemOf(r record) heapItem {
	return heapItem{min(max(r.expiresAt(), 1), farExpiry), r}
}

func (h *expiryHeap) cell(i int) *[heapItemBytes]byte {
	number, place := uint(i)/heapItemsPerPage, uint(i)%heapItemsPerPage
	return (*[heapItemBytes]byte)(h.pages.Get(int(number)).Bytes()[place*heapItemBytes:])
}

func (h *expiryHeap) at(i int) heapItem {
	cell := h.cell(i)
	return heapItem{int64(binary.LittleEndian.Uint64(cell[4:]) >> 16), record(binary.LittleEndian.Uint64(cell[:]) & addressMask)}
}

func (h *expiryHeap) put(i int, item heapItem) {
	cell := h.cell(i)
	binary.LittleEndian.PutUint32(cell[:], uint32(item.record))
	binary.LittleEndian.PutUint64(cell[4:], uint64(item.expiresAt)<<16|uint64(item.record)>>32)
	*item.record.heapPlace() = uint32(i)
}

// prefetch starts to load the earliest items.
func (h *expiryHeap) prefetch() { arena.Ref(h.pages.Get(0)).Prefetch(prefetchPageBytes) }

// soonest returns the earliest expiry, or NoExpiry.
func (h *expiryHeap) soonest() int64 {
	if h.count == 0 {
		return NoExpiry
	}
	return h.at(0).expiresAt
}

func (h *expiryHeap) add(o *page.Owner, r record) {
	usedBytes := h.count % heapItemsPerPage * heapItemBytes
	if usedBytes == 0 {
		h.pages.Push(o, o.New(heapStepBytes))
	} else if cell := h.pages.Cell(o, h.pages.Len()-1); cell.Len() == usedBytes {
		*cell = o.Splice(*cell, usedBytes, 0, heapStepBytes)
	}
	h.count++
	h.sift(h.count-1, heapItemOf(r))
}

func (h *expiryHeap) remove(o *page.Owner, place int) {
	h.count--
	last := h.at(h.count)
	usedBytes := h.count % heapItemsPerPage * heapItemBytes
	if usedBytes == 0 {
		o.Drop(h.pages.Pop(o))
	} else if cell := h.pages.Cell(o, h.pages.Len()-1); cell.Len()-usedBytes >= 2*heapStepBytes {
		*cell = o.Splice(*cell, cell.Len()-heapStepBytes, heapStepBytes, 0)
	}
	if place < h.count {
		h.sift(place, last)
	}
}

// settle puts r at place, or as far up or down from there as order requires.
func (h *expiryHeap) settle(place int, r record) { h.sift(place, heapItemOf(r)) }

func (h *expiryHeap) sift(place int, item heapItem) {
	for place > 0 {
		parent := (place - 1) / heapArity
		above := h.at(parent)
		if above.expiresAt <= item.expiresAt {
			break
		}
		h.put(place, above)
		place = parent
	}
	for {
		best, bestPlace := item, place
		for child := place*heapArity + 1; child <= place*heapArity+heapArity && child < h.count; child++ {
			if below := h.at(child); below.expiresAt < best.expiresAt {
				best, bestPlace = below, child
			}
		}
		h.put(place, best)
		if bestPlace == place {
			return
		}
		place = bestPlace
	}
}
