package value

import (
	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// bytesPerVisit of a string take about as long to go through as one element of a collection.
const bytesPerVisit = 128

var zeros [MaxShortBytes]byte

// longText is a string cut into equal pages. A page may be shorter than its
// share, or missing; the rest reads as zeros.
type longText struct {
	owner     page.Owner
	pages     page.Vector
	pageBytes int
	sizeBytes int
}

func (t *longText) word() Word             { return wordOf(t, formText) }
func (t *longText) length() int            { return t.sizeBytes }
func (t *longText) usage() page.Usage      { return t.owner.Usage }
func (t *longText) release(a *arena.Arena) { t.pages.Release(a, nil) }

func (t *longText) compact(_ *arena.Arena, cursor int) int {
	return t.pages.CompactStep(&t.owner, cursor)
}

func (t *longText) clone(a *arena.Arena) paged {
	clone := arena.Place(a, *t)
	clone.pages = t.pages.Clone()
	return clone
}

// pieceAt returns bytes from offset on, possibly past the string's end.
func (t *longText) pieceAt(offset int) []byte {
	invariants.Visit(t.pageBytes / bytesPerVisit)
	stored := t.pages.Get(offset / t.pageBytes).Bytes()
	within := offset % t.pageBytes
	if within < len(stored) {
		return stored[within:]
	}
	return zeros[within:t.pageBytes]
}

func (t *longText) writeAt(src []byte, offset int) {
	t.sizeBytes = max(t.sizeBytes, offset+len(src))
	for t.pages.Len()*t.pageBytes < t.sizeBytes {
		t.pages.Push(&t.owner, 0)
	}
	var pacer pace.Pacer
	for len(src) > 0 {
		cell := t.pages.Cell(&t.owner, offset/t.pageBytes)
		within := offset % t.pageBytes
		n := min(len(src), t.pageBytes-within)
		stored := cell.Len()
		*cell = t.owner.Splice(*cell, stored, 0, max(0, within+n-stored))
		if stored < within {
			clear(cell.Bytes()[stored:within])
		}
		copy(cell.Bytes()[within:], src[:n])
		src, offset = src[n:], offset+n
		pacer.Steps(n >> 12)
	}
}
