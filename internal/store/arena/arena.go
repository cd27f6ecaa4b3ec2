// Package arena allocates memory outside the Go heap, so that the collector
// never walks or paces itself by the data set.
//
// Blocks of up to 32 KB come from slabs of one size class each. A larger block is an
// extent: whole pages, which can go back to the OS by themselves. Both are cut from
// aligned mappings, which lets Free find them from an address alone, with no header
// per block. All methods are safe for concurrent use, and none holds a lock for more
// than a few list operations or one mmap call.
//
// The arena does not zero blocks, and moves one only when its owner calls Compact.
// Empty slabs go back to the OS in Trim.
package arena

import (
	"math"
	"sync"
	"sync/atomic"
)

// Arena is a set of mappings and the blocks cut from them.
type Arena struct {
	classes [slabClasses]class
	chunks  chunkIndex

	// mu guards slabs, extents, hugePages and changes to chunks. It is taken after a
	// class's lock, never before.
	mu        sync.Mutex
	slabs     slabPool
	extents   extentPool
	hugePages bool

	extentBytes   atomic.Int64
	retainedBytes atomic.Int64
	movedBytes    atomic.Int64

	// Every writer reads residentBytes, so it keeps away from the busier counters.
	_             [cacheLineBytes]byte
	residentBytes atomic.Int64
	alarmBytes    atomic.Int64
	alarm         chan struct{}
}

// Stats is a reading of an arena's counters.
type Stats struct {
	// UsedBytes is the total size of all allocated blocks.
	UsedBytes int64
	// SlabBytes is the memory of the extents in use, and of the slabs that hold a block.
	SlabBytes int64
	// RetainedBytes is the memory of the empty slabs and extents that Trim has yet to return.
	RetainedBytes int64
}

// New returns an empty arena. It maps nothing until the first Alloc.
func New() *Arena {
	a := &Arena{alarm: make(chan struct{}, 1)}
	a.alarmBytes.Store(math.MaxInt64)
	for i := range a.classes {
		a.classes[i].blockBytes = classBytes(i)
	}
	return a
}

// AllowHugePages lets the OS back later mappings with transparent huge pages. Each
// of their faults clears 2 MB, often under a slot lock, and the arena cannot count them.
func (a *Arena) AllowHugePages(allowed bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.hugePages = allowed
}

// Alloc returns a block of at least size bytes, aligned to 8, with undefined
// contents. It panics if the OS refuses memory.
func (a *Arena) Alloc(size int) Ref {
	if size > maxSlabBlockBytes {
		return a.allocExtent(BlockSize(size))
	}
	return a.classes[classOf(size)].alloc(a, true)
}

// Free gives a block back.
func (a *Arena) Free(block Ref) {
	ch := a.chunks.find(block)
	if ch.slabs == nil {
		a.freeExtent(ch, block)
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

// ResidentBytes returns the memory that the arena has from the OS. It costs one load.
func (a *Arena) ResidentBytes() int64 { return a.residentBytes.Load() }

// AlarmAbove returns the arena's one alarm, which receives whenever ResidentBytes
// grows to more than limitBytes.
func (a *Arena) AlarmAbove(limitBytes int64) <-chan struct{} {
	a.alarmBytes.Store(limitBytes)
	return a.alarm
}

func (a *Arena) growResident(sizeBytes int) {
	if a.residentBytes.Add(int64(sizeBytes)) > a.alarmBytes.Load() {
		select {
		case a.alarm <- struct{}{}:
		default:
		}
	}
}

// Stats reads the counters.
func (a *Arena) Stats() Stats {
	retained := a.retainedBytes.Load()
	stats := Stats{UsedBytes: a.extentBytes.Load(), SlabBytes: a.ResidentBytes() - retained, RetainedBytes: retained}
	for i := range a.classes {
		c := &a.classes[i]
		stats.UsedBytes += c.usedBlocks.Load() * int64(c.blockBytes)
	}
	return stats
}

// Trim returns empty slabs and extents to the OS until at most keepBytes of them stay
// resident. It calls between after each, with no lock held.
func (a *Arena) Trim(keepBytes int64, between func()) {
	for i := range a.classes {
		a.classes[i].dropSpares(a)
	}
	for a.retainedBytes.Load() > keepBytes && (a.discardSpareExtent() || a.discardEmptySlab()) {
		between()
	}
}

// Close unmaps everything. No block may be used afterwards.
func (a *Arena) Close() {
	for ch := range a.chunks.all() {
		a.chunks.set(ch.base, nil)
		ch.unmap()
	}
}
