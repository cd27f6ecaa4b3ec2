package page

import (
	"github.com/sluice/sluice/internal/base/invariants"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
)

const (
	fanoutBits = 8
	fanout     = 1 << fanoutBits
)

// Vector is a copy-on-write array of pages, any of which may be zero. It is a
// radix tree whose nodes are pages too, so Clone is one reference and the first
// write after it copies one short path. A vector of one page has no nodes.
type Vector struct {
	root   Page
	length int32
	// shift is fanoutBits times the number of node levels.
	shift uint8
}

// Len returns the number of pages.
func (v *Vector) Len() int { return int(v.length) }

// Get returns page i, for reading.
func (v *Vector) Get(i int) Page {
	p := v.root
	for shift := v.shift; shift > 0; {
		shift -= fanoutBits
		p = Words[Page](p)[i>>shift&(fanout-1)]
	}
	return p
}

// Cell unshares the path to page i and points at its reference, for the caller
// to replace. The page itself may still be shared. The pointer is valid until
// the next call that changes or clones the vector.
func (v *Vector) Cell(o *Owner, i int) *Page {
	invariants.Visit(1)
	cell := &v.root
	for shift := v.shift; shift > 0; {
		shift -= fanoutBits
		cell = &Words[Page](unshareNode(o, cell))[i>>shift&(fanout-1)]
	}
	return cell
}

// Private reports whether no clone can reach page i.
func (v *Vector) Private(i int) bool {
	p := v.root
	for shift := v.shift; shift > 0; {
		if p.Shared() {
			return false
		}
		shift -= fanoutBits
		p = Words[Page](p)[i>>shift&(fanout-1)]
	}
	return !p.Shared()
}

func unshareNode(o *Owner, cell *Page) Page {
	node := *cell
	if !node.Shared() {
		return node
	}
	*cell = o.New(node.Len())
	children := Words[Page](*cell)
	for i, child := range Words[Page](node) {
		children[i] = child.Retain()
	}
	// The other holder may have let go meanwhile. The children survive that,
	// because the copy holds them.
	o.Disown(node).ReleaseWith(o.Arena, func(node Page) {
		for _, child := range Words[Page](node) {
			child.Release(o.Arena)
		}
	})
	return *cell
}

// Push appends a page that o already counts.
func (v *Vector) Push(o *Owner, p Page) {
	i := v.Len()
	if i == 1<<v.shift {
		node := o.New(8)
		Words[Page](node)[0] = v.root
		v.root, v.shift = node, v.shift+fanoutBits
	}
	cell := &v.root
	for shift := v.shift; shift > 0; {
		shift -= fanoutBits
		child := i >> shift & (fanout - 1)
		if node := unshareNode(o, cell); node.Len() == child*8 {
			*cell = o.Splice(node, child*8, 0, 8)
			Words[Page](*cell)[child] = 0
		}
		cell = &Words[Page](*cell)[child]
	}
	*cell = p
	v.length++
}

// Pop removes the last page and passes its reference to the caller. o still
// counts it.
func (v *Vector) Pop(o *Owner) Page {
	v.length--
	p := popLast(o, &v.root, v.shift)
	if v.shift > 0 && v.Len() == 1<<(v.shift-fanoutBits) {
		node := v.root
		v.root, v.shift = Words[Page](node)[0], v.shift-fanoutBits
		o.Drop(node)
	}
	return p
}

func popLast(o *Owner, cell *Page, shift uint8) Page {
	if shift == 0 {
		p := *cell
		*cell = 0
		return p
	}
	children := Words[Page](unshareNode(o, cell))
	last := len(children) - 1
	p := popLast(o, &children[last], shift-fanoutBits)
	if children[last] == 0 {
		*cell = o.Splice(*cell, last*8, 8, 0)
	}
	return p
}

// Clone returns a vector that shares everything with v.
func (v *Vector) Clone() Vector {
	v.root.Retain()
	return *v
}

// Touch loads what Clone changes into the CPU's cache.
func (v *Vector) Touch() {
	if v.root != 0 {
		v.root.Touch(HeaderBytes)
	}
}

// Release drops the vector, pacing itself if it is long. last, if not nil, runs
// before each of its pages is freed.
func (v *Vector) Release(a *arena.Arena, last func(Page)) {
	var pacer pace.Pacer
	releaseTree(a, v.root, v.shift, last, &pacer)
	*v = Vector{}
}

func releaseTree(a *arena.Arena, p Page, shift uint8, last func(Page), pacer *pace.Pacer) {
	if shift == 0 {
		p.ReleaseWith(a, last)
		pacer.Step()
		return
	}
	p.ReleaseWith(a, func(node Page) {
		for _, child := range Words[Page](node) {
			releaseTree(a, child, shift-fanoutBits, last, pacer)
		}
	})
}

// Compact moves page i and the nodes above it out of thinly used slabs, as far
// as no clone shares them.
func (v *Vector) Compact(o *Owner, i int) {
	cell := &v.root
	for shift := v.shift; !cell.Shared(); {
		*cell = o.Compact(*cell)
		if shift == 0 {
			return
		}
		shift -= fanoutBits
		cell = &Words[Page](*cell)[i>>shift&(fanout-1)]
	}
}

// compactStepPages keeps one step of compaction within tens of microseconds.
const compactStepPages = 16

// CompactStep compacts a few pages from cursor on. It returns the cursor to
// continue with, or 0 at the end.
func (v *Vector) CompactStep(o *Owner, cursor int) int {
	end := cursor + compactStepPages
	for i := cursor; i < min(end, v.Len()); i++ {
		v.Compact(o, i)
	}
	if end >= v.Len() {
		return 0
	}
	return end
}
