package arena

import (
	"fmt"
	"math/bits"

	"github.com/sluice/sluice/internal/base/invariants"
)

// An extent lies at the start of a cell: a run of addresses whose length is a power of
// two. Only the extent's own pages are ever resident, so the rest of the cell costs
// nothing. Cells share chunks because Linux allows a process only about 65,000 mappings.

const (
	// maxSpareExtentBytes of freed extents stay resident, so that overwriting a large
	// element does not pay for page faults.
	maxSpareExtentBytes = 8 << 20
	// discardSliceBytes keeps each call short, because the kernel holds the
	// process's address-space lock while it tears pages down.
	discardSliceBytes = 4 << 20
)

// extentPool holds the cells that have no block in them.
type extentPool struct {
	// spare lists the freed extents that are still resident, by size class.
	spare      [classCount][]Ref
	spareBytes int
	// vacant lists the cells that are address space only, by the logarithm of their length.
	vacant [chunkShift + 1][]Ref
}

func (a *Arena) allocExtent(sizeBytes int) Ref {
	a.mu.Lock()
	block := a.takeSpareExtentLocked(sizeBytes)
	if block == 0 {
		block = a.takeCellLocked(sizeBytes)
		a.growResident(sizeBytes)
	} else {
		a.retainedBytes.Add(-int64(sizeBytes))
	}
	a.mu.Unlock()
	*a.chunks.find(block).extentBytesOf(block) = sizeBytes
	a.extentBytes.Add(int64(sizeBytes))
	if invariants.Enabled && sizeBytes <= maxClassBytes {
		poison(block, sizeBytes, freshPoison)
	}
	return block
}

// takeSpareExtentLocked returns 0 if there is none of this size.
func (a *Arena) takeSpareExtentLocked(sizeBytes int) Ref {
	p := &a.extents
	if sizeBytes > maxClassBytes || len(p.spare[classOf(sizeBytes)]) == 0 {
		return 0
	}
	p.spareBytes -= sizeBytes
	return pop(&p.spare[classOf(sizeBytes)])
}

func (a *Arena) takeCellLocked(sizeBytes int) Ref {
	shift := bits.Len(uint(sizeBytes - 1))
	if sizeBytes > chunkBytes {
		return a.addChunkLocked(&chunk{sizeBytes: sizeBytes, cellShift: shift, extentBytes: make([]int, 1)}).base
	}
	vacant := &a.extents.vacant[shift]
	if len(*vacant) == 0 {
		ch := a.addChunkLocked(&chunk{sizeBytes: chunkBytes, cellShift: shift, extentBytes: make([]int, chunkBytes>>shift)})
		for i := len(ch.extentBytes) - 1; i >= 0; i-- {
			*vacant = append(*vacant, ch.base+Ref(i<<shift))
		}
	}
	return pop(vacant)
}

func (a *Arena) freeExtent(ch *chunk, block Ref) {
	sizeBytes := *ch.extentBytesOf(block)
	if sizeBytes == 0 {
		panic(fmt.Sprintf("arena: extent %#x freed twice or never allocated", block))
	}
	*ch.extentBytesOf(block) = 0
	if invariants.Enabled && sizeBytes <= maxClassBytes {
		poison(block, sizeBytes, freedPoison)
	}
	if !a.keepSpareExtent(block, sizeBytes) {
		a.vacate(block, sizeBytes)
	}
	a.extentBytes.Add(-int64(sizeBytes))
}

func (a *Arena) keepSpareExtent(block Ref, sizeBytes int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := &a.extents
	if sizeBytes > maxClassBytes || p.spareBytes+sizeBytes > maxSpareExtentBytes {
		return false
	}
	p.spare[classOf(sizeBytes)] = append(p.spare[classOf(sizeBytes)], block)
	p.spareBytes += sizeBytes
	a.retainedBytes.Add(int64(sizeBytes))
	return true
}

// discardSpareExtent reports false if there is none.
func (a *Arena) discardSpareExtent() bool {
	for class := classCount - 1; class >= slabClasses; class-- {
		sizeBytes := classBytes(class)
		a.mu.Lock()
		block := a.takeSpareExtentLocked(sizeBytes)
		a.mu.Unlock()
		if block != 0 {
			a.retainedBytes.Add(-int64(sizeBytes))
			a.vacate(block, sizeBytes)
			return true
		}
	}
	return false
}

// vacate gives an extent's pages to the OS, and its cell to the pool.
func (a *Arena) vacate(block Ref, sizeBytes int) {
	for done := 0; done < sizeBytes; done += discardSliceBytes {
		discard(block+Ref(done), min(discardSliceBytes, sizeBytes-done))
	}
	a.residentBytes.Add(-int64(sizeBytes))
	ch := a.chunks.find(block)
	a.mu.Lock()
	defer a.mu.Unlock()
	if sizeBytes > chunkBytes {
		a.chunks.set(ch.base, nil)
		ch.unmap()
	} else {
		a.extents.vacant[ch.cellShift] = append(a.extents.vacant[ch.cellShift], block)
	}
}
