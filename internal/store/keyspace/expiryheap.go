package keyspace

import "github.com/sluice/sluice/internal/store/page"

const (
	// With four children a sift moves half as many records as with two, and the
	// children share a cache line.
	heapArity        = 4
	heapItemsPerPage = 255
	heapItemBytes    = 16
)

// expiryHeap orders the volatile records of a table by expiry. Each record knows
// its place, so changing or dropping an expiry needs no search. Views do not
// share the heap: they read expiries from the records.
type expiryHeap struct {
	pages page.Vector
	count int
}

type heapItem struct {
	expiresAt int64
	record    record
}

func (h *expiryHeap) words(i int) []uint64 {
	return page.Words[uint64](h.pages.Get(i / heapItemsPerPage))[i%heapItemsPerPage*2:]
}

func (h *expiryHeap) at(i int) heapItem {
	words := h.words(i)
	return heapItem{int64(words[0]), record(words[1])}
}

func (h *expiryHeap) put(i int, item heapItem) {
	words := h.words(i)
	words[0], words[1] = uint64(item.expiresAt), uint64(item.record)
	*item.record.heapPlace() = uint32(i)
}

// soonest returns the earliest expiry, or NoExpiry.
func (h *expiryHeap) soonest() int64 {
	if h.count == 0 {
		return NoExpiry
	}
	return h.at(0).expiresAt
}

func (h *expiryHeap) add(o *page.Owner, r record) {
	if h.count%heapItemsPerPage == 0 {
		h.pages.Push(o, 0)
	}
	cell := h.pages.Cell(o, h.pages.Len()-1)
	*cell = o.Splice(*cell, cell.Len(), 0, heapItemBytes)
	h.count++
	h.settle(h.count-1, r)
}

func (h *expiryHeap) remove(o *page.Owner, place int) {
	h.count--
	last := h.at(h.count)
	cell := h.pages.Cell(o, h.pages.Len()-1)
	if *cell = o.Splice(*cell, cell.Len()-heapItemBytes, heapItemBytes, 0); *cell == 0 {
		h.pages.Pop(o)
	}
	if place < h.count {
		h.settle(place, last.record)
	}
}

// settle puts r at place, or as far up or down from there as order requires.
func (h *expiryHeap) settle(place int, r record) {
	item := heapItem{r.expiresAt(), r}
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
