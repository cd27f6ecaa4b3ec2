package arena

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/invariants"
)

// populateBytes of a new slab are mapped at once, which is cheaper than a fault
// for each page, and short enough for a caller that holds a lock.
const populateBytes = maxSlabBlockBytes

// A freed block has usually left the CPU's cache by the time that it is used again. So each
// allocation starts to load up to prefetchBytes of the next one.
const prefetchBytes = 256

// warmBlocks is how many freed blocks a class keeps at hand.
const warmBlocks = 9

// class hands out the blocks of one size. It fills two cache lines.
type class struct {
	// mu guards changes to the fields below, and to every slab of this class.
	mu         sync.Mutex
	usedBlocks atomic.Int64
	// current is the slab being filled.
	current *slab
	// partial lists the other slabs that have both used and free blocks.
	partial *slab
	// warm holds the blocks freed last, which are likely to be in the CPU's cache.
	// Pages that grow pass their blocks on to each other this way. To their slabs,
	// they are still in use.
	warm      [warmBlocks]Ref
	warmCount int

	blockBytes int
	_          [8]byte
}

// slab is a run of equal blocks.
type slab struct {
	base  Ref
	class *class
	// freed heads a list threaded through the first word of each freed block.
	freed Ref
	// carved counts the blocks that this class has ever handed out of it.
	carved, used, capacity int32
	// touchedBytes, a multiple of populateBytes, is how much of the slab may be resident.
	touchedBytes int32
	// populates is set if the slab's class is busy enough to use it all.
	populates  bool
	prev, next *slab
}

func (c *class) alloc(a *Arena, takeWarm bool) (block Ref) {
	var unmapped, next Ref
	c.mu.Lock()
	c.usedBlocks.Add(1)
	if takeWarm && c.warmCount > 0 {
		c.warmCount--
		block = c.warm[c.warmCount]
	} else {
		block, unmapped = c.takeFromSlabLocked(a)
		next = c.nextFreedLocked()
	}
	c.mu.Unlock()
	if next != 0 {
		next.Prefetch(min(c.blockBytes, prefetchBytes))
	}
	if unmapped != 0 {
		prefault(unmapped, populateBytes)
	}
	if invariants.Enabled {
		poison(block, c.blockBytes, freshPoison)
	}
	return block
}

// takeFromSlabLocked also returns where pages are worth mapping ahead, or 0.
func (c *class) takeFromSlabLocked(a *Arena) (block, unmapped Ref) {
	s := c.current
	if s == nil || s.used == s.capacity {
		s = c.refillLocked(a)
	}
	s.used++
	if block = s.freed; block != 0 {
		s.freed = Ref(*block.Uint64())
		return block, 0
	}
	block = s.base + Ref(int(s.carved)*c.blockBytes)
	s.carved++
	if int(s.carved)*c.blockBytes > int(s.touchedBytes) {
		if s.populates {
			unmapped = s.base + Ref(s.touchedBytes)
		}
		s.touchedBytes += populateBytes
		a.growResident(populateBytes)
	}
	return block, unmapped
}

// nextFreedLocked returns the block that takeFromSlabLocked would take next, or 0 if that is a new one.
func (c *class) nextFreedLocked() Ref {
	if s := c.current; s.used < s.capacity || c.partial == nil {
		return s.freed
	}
	return c.partial.freed
}

func (c *class) refillLocked(a *Arena) *slab {
	s := c.partial
	if s != nil {
		c.unlinkLocked(s)
	} else {
		s = a.takeSlab()
		*s = slab{base: s.base, touchedBytes: s.touchedBytes, class: c, capacity: int32(slabBytes / c.blockBytes), populates: c.current != nil}
	}
	c.current = s
	return s
}

func (c *class) free(a *Arena, block Ref, keepWarm bool) {
	if invariants.Enabled {
		if int(block-a.chunks.find(block).slabOf(block).base)%c.blockBytes != 0 || *(block + 8).Uint64() == freedPoison {
			panic(fmt.Sprintf("arena: block %#x of %d bytes freed twice or never allocated", block, c.blockBytes))
		}
		poison(block, c.blockBytes, freedPoison)
	}
	c.mu.Lock()
	c.usedBlocks.Add(-1)
	if keepWarm && c.warmCount < warmBlocks {
		c.warm[c.warmCount] = block
		c.warmCount++
	} else {
		c.returnToSlabLocked(a, block)
	}
	c.mu.Unlock()
}

func (c *class) returnToSlabLocked(a *Arena, block Ref) {
	s := a.chunks.find(block).slabOf(block)
	*block.Uint64() = uint64(s.freed)
	s.freed = block
	s.used--
	switch {
	case s == c.current:
	case s.used == 0:
		c.unlinkLocked(s)
		a.returnSlab(s)
	case s.used == s.capacity-1:
		s.next, c.partial = c.partial, s
		if s.next != nil {
			s.next.prev = s
		}
	}
}

func (c *class) unlinkLocked(s *slab) {
	if s.prev != nil {
		s.prev.next = s.next
	} else {
		c.partial = s.next
	}
	if s.next != nil {
		s.next.prev = s.prev
	}
	s.prev, s.next = nil, nil
}

func (c *class) isSparse(s *slab) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return s != c.current && s.used*8 < s.capacity*7
}

// dropSpares lets go of the blocks and the empty slab that free keeps to avoid churn.
func (c *class) dropSpares(a *Arena) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; c.warmCount > 0; c.warmCount-- {
		c.returnToSlabLocked(a, c.warm[c.warmCount-1])
	}
	if s := c.current; s != nil && s.used == 0 {
		c.current = nil
		a.returnSlab(s)
	}
}

const (
	freshPoison = 0xa5a5a5a5a5a5a5a5
	freedPoison = 0xdeadf4eedeadf4ee
)

func poison(block Ref, size int, pattern uint64) {
	words := Words[uint64](block, size/8)
	for i := range words {
		words[i] = pattern
	}
}
