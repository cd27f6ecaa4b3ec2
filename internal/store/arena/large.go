package arena

// discardSliceBytes keeps each call short, because the kernel holds the
// process's address-space lock while it tears pages down.
const discardSliceBytes = 4 << 20

func (a *Arena) allocLarge(size int) Ref {
	ch := mapChunk(BlockSize(size))
	a.chunks.set(ch.base, ch)
	a.largeBytes.Add(int64(ch.sizeBytes))
	a.slabBytes.Add(int64(ch.sizeBytes))
	return ch.base
}

func (a *Arena) freeLarge(ch *chunk) {
	a.chunks.set(ch.base, nil)
	for done := 0; done < ch.sizeBytes; done += discardSliceBytes {
		discard(ch.base+Ref(done), min(discardSliceBytes, ch.sizeBytes-done))
	}
	ch.unmap()
	a.largeBytes.Add(-int64(ch.sizeBytes))
	a.slabBytes.Add(-int64(ch.sizeBytes))
}
