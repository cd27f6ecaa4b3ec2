package arena

const (
	slabShift = 18
	slabBytes = 1 << slabShift
)

// slabPool holds the empty slabs.
type slabPool struct {
	// resident slabs still occupy memory and are reused first.
	resident []*slab
	// discarded slabs are address space only.
	discarded []*slab
}

func (a *Arena) takeSlab() *slab {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := &a.slabs
	if len(p.resident) > 0 {
		s := pop(&p.resident)
		a.retainedBytes.Add(-int64(s.touchedBytes))
		return s
	}
	if len(p.discarded) == 0 {
		ch := a.addChunkLocked(&chunk{sizeBytes: chunkBytes, slabs: make([]slab, chunkBytes/slabBytes)})
		for i := len(ch.slabs) - 1; i >= 0; i-- {
			ch.slabs[i].base = ch.base + Ref(i*slabBytes)
			p.discarded = append(p.discarded, &ch.slabs[i])
		}
	}
	return pop(&p.discarded)
}

func (a *Arena) returnSlab(s *slab) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.slabs.resident = append(a.slabs.resident, s)
	a.retainedBytes.Add(int64(s.touchedBytes))
}

// discardEmptySlab reports false if none is resident.
func (a *Arena) discardEmptySlab() bool {
	a.mu.Lock()
	if len(a.slabs.resident) == 0 {
		a.mu.Unlock()
		return false
	}
	s := pop(&a.slabs.resident)
	a.mu.Unlock()

	discard(s.base, slabBytes)
	a.retainedBytes.Add(-int64(s.touchedBytes))
	a.residentBytes.Add(-int64(s.touchedBytes))
	s.touchedBytes = 0

	a.mu.Lock()
	a.slabs.discarded = append(a.slabs.discarded, s)
	a.mu.Unlock()
	return true
}

func pop[T any](stack *[]T) T {
	last := len(*stack) - 1
	top := (*stack)[last]
	*stack = (*stack)[:last]
	return top
}
