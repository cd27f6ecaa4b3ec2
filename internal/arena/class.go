package arena

import (
	"fmt"
	"sync"

	"github.com/sluice/sluice/internal/invariants"
)

// class hands out the blocks of one size.
type class struct {
	// mu guards current, partial and the fields of every slab of this class.
	mu sync.Mutex
	// current is the slab being filled.
	current *slab
	// partial lists the other slabs that have both used and free blocks.
	partial *slab

	blockBytes int
	pool       *slabPool
	_          [24]byte // keeps neighbouring classes off this cache line
}

// slab is a run of equal blocks.
type slab struct {
	base  Ref
	class *class
	// freed heads a list threaded through the first word of each freed block.
	freed Ref
	// carved counts the blocks ever handed out; memory past them is untouched.
	carved, used, capacity int32
	prev, next             *slab
}

func (c *class) alloc(a *Arena) Ref {
	c.mu.Lock()
	s := c.current
	if s == nil || s.used == s.capacity {
		s = c.refillLocked(a)
	}
	block := s.freed
	if block != 0 {
		s.freed = Ref(*block.Uint64())
	} else {
		block = s.base + Ref(int(s.carved)*c.blockBytes)
		s.carved++
	}
	s.used++
	c.mu.Unlock()
	if invariants.Enabled {
		poison(block, c.blockBytes, freshPoison)
	}
	return block
}

func (c *class) refillLocked(a *Arena) *slab {
	s := c.partial
	if s != nil {
		c.unlinkLocked(s)
	} else {
		s = a.takeSlab(c.pool)
		*s = slab{base: s.base, class: c, capacity: int32(c.pool.slabBytes() / c.blockBytes)}
	}
	c.current = s
	return s
}

func (c *class) free(a *Arena, s *slab, block Ref) {
	if invariants.Enabled {
		if int(block-s.base)%c.blockBytes != 0 || *(block + 8).Uint64() == freedPoison {
			panic(fmt.Sprintf("arena: block %#x of %d bytes freed twice or never allocated", block, c.blockBytes))
		}
		poison(block, c.blockBytes, freedPoison)
	}
	c.mu.Lock()
	*block.Uint64() = uint64(s.freed)
	s.freed = block
	s.used--
	switch {
	case s == c.current:
	case s.used == 0:
		c.unlinkLocked(s)
		a.returnSlab(c.pool, s)
	case s.used == s.capacity-1:
		s.next, c.partial = c.partial, s
		if s.next != nil {
			s.next.prev = s
		}
	}
	c.mu.Unlock()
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

// dropEmptyCurrent lets go of the slab that free keeps to avoid churn.
func (c *class) dropEmptyCurrent(a *Arena) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.current; s != nil && s.used == 0 {
		c.current = nil
		a.returnSlab(c.pool, s)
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
