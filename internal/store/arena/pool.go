package arena

const (
	smallSlabShift  = 18
	mediumSlabShift = 22
)

// slabPool holds the empty slabs of one size. Arena.mu guards it.
type slabPool struct {
	slabShift uint
	// resident slabs still occupy memory and are reused first.
	resident []*slab
	// discarded slabs are address space only.
	discarded []*slab
}

func (p *slabPool) slabBytes() int { return 1 << p.slabShift }

func (a *Arena) takeSlab(p *slabPool) (s *slab, resident bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.slabBytes.Add(int64(p.slabBytes()))
	if len(p.resident) > 0 {
		a.retainedBytes.Add(-int64(p.slabBytes()))
		return pop(&p.resident), true
	}
	if len(p.discarded) == 0 {
		a.addChunkLocked(p)
	}
	return pop(&p.discarded), false
}

func (a *Arena) addChunkLocked(p *slabPool) {
	ch := mapChunk(chunkBytes)
	ch.slabShift = p.slabShift
	ch.slabs = make([]slab, chunkBytes>>p.slabShift)
	for i := len(ch.slabs) - 1; i >= 0; i-- {
		ch.slabs[i].base = ch.base + Ref(i<<p.slabShift)
		p.discarded = append(p.discarded, &ch.slabs[i])
	}
	a.chunks.set(ch.base, ch)
}

func (a *Arena) returnSlab(p *slabPool, s *slab) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p.resident = append(p.resident, s)
	a.slabBytes.Add(-int64(p.slabBytes()))
	a.retainedBytes.Add(int64(p.slabBytes()))
}

// Trim returns empty slabs to the OS until at most keepBytes of them stay
// resident. It calls between after each slab, with no lock held.
func (a *Arena) Trim(keepBytes int64, between func()) {
	for i := range a.classes {
		a.classes[i].dropSpares(a)
	}
	for i := len(a.pools) - 1; i >= 0; i-- {
		for a.retainedBytes.Load() > keepBytes && a.discardOne(&a.pools[i]) {
			between()
		}
	}
}

func (a *Arena) discardOne(p *slabPool) bool {
	a.mu.Lock()
	if len(p.resident) == 0 {
		a.mu.Unlock()
		return false
	}
	s := pop(&p.resident)
	a.mu.Unlock()

	discard(s.base, p.slabBytes())
	a.retainedBytes.Add(-int64(p.slabBytes()))

	a.mu.Lock()
	p.discarded = append(p.discarded, s)
	a.mu.Unlock()
	return true
}

func pop(slabs *[]*slab) *slab {
	last := len(*slabs) - 1
	s := (*slabs)[last]
	*slabs = (*slabs)[:last]
	return s
}
