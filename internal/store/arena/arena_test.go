package arena

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
)

func newArena(t *testing.T) *Arena {
	a := New()
	t.Cleanup(a.Close)
	return a
}

func TestEverySizeGetsTheSmallestClassThatFits(t *testing.T) {
	for size := 1; size <= maxClassBytes; size++ {
		class := classOf(size)
		if got := classBytes(class); got < size || got != BlockSize(size) || got%8 != 0 {
			t.Fatalf("size %d: class of %d bytes, BlockSize %d", size, got, BlockSize(size))
		}
		if class > 0 && classBytes(class-1) >= size {
			t.Fatalf("size %d would fit in %d bytes", size, classBytes(class-1))
		}
	}
	if got := classOf(maxClassBytes); got != classCount-1 {
		t.Fatalf("the last class is %d, want %d", got, classCount-1)
	}
}

func TestBlocksKeepTheirContentsUnderConcurrentChurn(t *testing.T) {
	a := newArena(t)
	var workers sync.WaitGroup
	for seed := range uint64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			type block struct {
				ref  Ref
				want []byte
			}
			var held []block
			freeOne := func() {
				i := random.IntN(len(held))
				b := held[i]
				if !bytes.Equal(b.ref.Bytes(len(b.want)), b.want) {
					t.Errorf("seed %d: a block of %d bytes was overwritten", seed, len(b.want))
				}
				a.Free(b.ref)
				held[i], held = held[len(held)-1], held[:len(held)-1]
			}
			for step := range 5000 {
				size := 1 + random.IntN(1<<random.IntN(12))
				if step%500 == 0 {
					size = random.IntN(3 * maxClassBytes)
					a.Trim(0, func() {})
				}
				b := block{a.Alloc(size), bytes.Repeat([]byte{byte(step)}, size)}
				copy(b.ref.Bytes(size), b.want)
				if held = append(held, b); random.IntN(5) < 2 {
					freeOne()
				}
			}
			for len(held) > 0 {
				freeOne()
			}
		})
	}
	workers.Wait()
	if a.Trim(0, func() {}); a.Stats() != (Stats{}) {
		t.Errorf("after freeing everything: %+v", a.Stats())
	}
}

func TestMovingSparseBlocksEmptiesSlabs(t *testing.T) {
	a := newArena(t)
	var kept []Ref
	var all []Ref
	for range 200_000 {
		all = append(all, a.Alloc(64))
	}
	for i, block := range all {
		if i%10 == 0 {
			kept = append(kept, block)
		} else {
			a.Free(block)
		}
	}
	for _, block := range kept {
		*block.Uint64() = uint64(block)
		if moved := a.Compact(block); *moved.Uint64() != uint64(block) {
			t.Fatalf("block %#x holds %#x after its move", block, *moved.Uint64())
		}
	}
	if stats := a.Stats(); stats.SlabBytes > stats.UsedBytes*3/2 {
		t.Errorf("%d bytes of slabs hold %d bytes", stats.SlabBytes, stats.UsedBytes)
	}
}

func TestLargeBlocksGoBackToTheOSWithoutBeingMoved(t *testing.T) {
	a := newArena(t)
	for _, size := range []int{maxSlabBlockBytes + 1, 200 << 10, maxClassBytes, 3 << 20, chunkBytes + 1} {
		var blocks []Ref
		for range 20 {
			blocks = append(blocks, a.Alloc(size))
		}
		for _, block := range blocks[1:] {
			a.Free(block)
		}
		if retained := a.Stats().RetainedBytes; retained > maxSpareExtentBytes {
			t.Errorf("size %d: %d bytes stay resident until Trim", size, retained)
		}
		if a.Trim(0, func() {}); a.ResidentBytes() != a.Stats().UsedBytes {
			t.Errorf("size %d: %d bytes are resident for %+v", size, a.ResidentBytes(), a.Stats())
		}
	}
}

func TestTheAlarmRingsWhenTheArenaGrowsPastIt(t *testing.T) {
	a := newArena(t)
	alarm := a.AlarmAbove(1 << 20)
	for len(alarm) == 0 && a.ResidentBytes() < 2<<20 {
		a.Alloc(1000)
	}
	if got := a.ResidentBytes(); got != 1<<20+populateBytes {
		t.Errorf("it rang at %d bytes", got)
	}
}
