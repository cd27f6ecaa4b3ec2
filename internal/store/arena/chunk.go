package arena

import (
	"fmt"
	"iter"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	chunkShift = 25
	chunkBytes = 1 << chunkShift

	indexLeafBits = 12
	indexRootBits = RefBits - chunkShift - indexLeafBits
)

// chunk is one mapping, aligned to chunkBytes. It holds either slabs or, when slabs
// is nil, equal cells for extents.
type chunk struct {
	base      Ref
	sizeBytes int
	slabs     []slab
	// extentBytes is the size of the block in each cell, or 0. It belongs to the block's owner.
	extentBytes []int
	cellShift   int
}

// addChunkLocked maps the memory for ch, and returns ch.
func (a *Arena) addChunkLocked(ch *chunk) *chunk {
	padded := ch.sizeBytes + chunkBytes
	mapping, err := unix.MmapPtr(-1, 0, nil, uintptr(padded), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		panic(fmt.Sprintf("arena: out of memory: the OS refused %d bytes: %v", padded, err))
	}
	start := refOf(mapping)
	ch.base = (start + chunkBytes - 1) &^ (chunkBytes - 1)
	unmap(start, int(ch.base-start))
	unmap(ch.base+Ref(ch.sizeBytes), chunkBytes-int(ch.base-start))
	if !a.hugePages {
		forbidHugePages(ch.base, ch.sizeBytes)
	}
	a.chunks.set(ch.base, ch)
	return ch
}

func (ch *chunk) unmap() { unmap(ch.base, ch.sizeBytes) }

func (ch *chunk) slabOf(block Ref) *slab { return &ch.slabs[(block-ch.base)>>slabShift] }

func (ch *chunk) extentBytesOf(block Ref) *int { return &ch.extentBytes[(block-ch.base)>>ch.cellShift] }

func unmap(start Ref, sizeBytes int) {
	if sizeBytes == 0 {
		return
	}
	if err := unix.MunmapPtr(start.pointer(), uintptr(sizeBytes)); err != nil {
		panic(fmt.Sprintf("arena: unmapping %d bytes at %#x: %v", sizeBytes, start, err))
	}
}

// discard lets the OS take the pages back and keeps the addresses valid.
func discard(start Ref, sizeBytes int) {
	// A refusal (locked memory, say) only leaves the pages resident.
	_ = unix.Madvise(start.Bytes(sizeBytes), discardAdvice)
}

// chunkIndex finds a chunk by address, without locks.
type chunkIndex [1 << indexRootBits]atomic.Pointer[chunkIndexLeaf]

type chunkIndexLeaf [1 << indexLeafBits]atomic.Pointer[chunk]

func (x *chunkIndex) find(block Ref) *chunk {
	n := block >> chunkShift
	return x[n>>indexLeafBits].Load()[n&(1<<indexLeafBits-1)].Load()
}

func (x *chunkIndex) set(base Ref, ch *chunk) {
	n := base >> chunkShift
	leaf := &x[n>>indexLeafBits]
	if leaf.Load() == nil {
		leaf.CompareAndSwap(nil, new(chunkIndexLeaf))
	}
	leaf.Load()[n&(1<<indexLeafBits-1)].Store(ch)
}

func (x *chunkIndex) all() iter.Seq[*chunk] {
	return func(yield func(*chunk) bool) {
		for i := range x {
			leaf := x[i].Load()
			if leaf == nil {
				continue
			}
			for j := range leaf {
				if ch := leaf[j].Load(); ch != nil && !yield(ch) {
					return
				}
			}
		}
	}
}
