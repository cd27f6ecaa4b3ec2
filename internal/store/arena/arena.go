// Package arena allocates memory outside the Go heap, so that the collector
// never walks or paces itself by the data set.
//
// Blocks come from slabs of one size class each. Slabs are cut from aligned
// mappings, which lets Free find a block's slab from its address alone, with no
// header per block. All methods are safe for concurrent use, and none holds a
// lock for more than a few list operations or one mmap call.
//
// The arena does not zero blocks, and moves one only when its owner calls Compact.
// Empty slabs go back to the OS in Trim.
package arena

import (
	"sync"
	"sync/atomic"
)

// Arena is a set of mappings and the blocks cut from them.
type Arena struct {
	classes [classCount]class
	chunks  chunkIndex

	// mu guards pools. It is taken after a class's lock, never before.
	mu    sync.Mutex
	pools [2]slabPool

	largeBytes    atomic.Int64
	slabBytes     atomic.Int64
	retainedBytes atomic.Int64
	movedBytes    atomic.Int64
}

// Stats is a reading of an arena's counters.
type Stats struct {
	// UsedBytes is the total size of all allocated blocks.
	UsedBytes int64
	// SlabBytes is the size of the slabs that hold at least one block.
	SlabBytes int64
	// RetainedBytes is the size of the empty slabs that Trim has yet to return.
	RetainedBytes int64
}

// New returns an empty arena. It maps nothing until the first Alloc.
func New() *Arena {
	a := &Arena{}
	a.pools[0].slabShift = smallSlabShift
	a.pools[1].slabShift = mediumSlabShift
	for i := range a.classes {
		c := &a.classes[i]
		c.blockBytes = classBytes(i)
		c.pool = &a.pools[0]
		if c.blockBytes > maxSmallBytes {
			c.pool = &a.pools[1]
		}
	}
	return a
}

// Alloc returns a block of at least size bytes, aligned to 8, with undefined
// contents. It panics if the OS refuses memory.
func (a *Arena) Alloc(size int) Ref {
	if size > maxClassBytes {
		return a.allocLarge(size)
	}
	return a.classes[classOf(size)].alloc(a, true)
}

// Free gives a block back.
func (a *Arena) Free(block Ref) {
	ch := a.chunks.find(block)
	if ch.slabs == nil {
		a.freeLarge(ch)
		return
	}
	ch.slabOf(block).class.free(a, block, true)
}

// Compact moves a block if that helps to empty a thinly used slab, and returns
// where it is now.
func (a *Arena) Compact(block Ref) Ref {
	ch := a.chunks.find(block)
	if ch.slabs == nil {
		return block
	}
	s := ch.slabOf(block)
	c := s.class
	if !c.isSparse(s) {
		return block
	}
	moved := c.alloc(a, false)
	copy(moved.Bytes(c.blockBytes), block.Bytes(c.blockBytes))
	c.free(a, block, false)
	a.movedBytes.Add(int64(c.blockBytes))
	return moved
}

// MovedBytes returns how much Compact has moved so far.
func (a *Arena) MovedBytes() int64 { return a.movedBytes.Load() }

// Stats reads the counters.
func (a *Arena) Stats() Stats {
	stats := Stats{UsedBytes: a.largeBytes.Load(), SlabBytes: a.slabBytes.Load(), RetainedBytes: a.retainedBytes.Load()}
	for i := range a.classes {
		c := &a.classes[i]
		stats.UsedBytes += c.usedBlocks.Load() * int64(c.blockBytes)
	}
	return stats
}

// Close unmaps everything. No block may be used afterwards.
func (a *Arena) Close() {
	for ch := range a.chunks.all() {
		a.chunks.set(ch.base, nil)
		ch.unmap()
	}
}
