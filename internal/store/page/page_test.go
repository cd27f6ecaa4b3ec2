package page

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/store/arena"
)

type modelledVector struct {
	owner  Owner
	vector Vector
	want   []uint64
}

func (m *modelledVector) check(t *testing.T) {
	t.Helper()
	if m.vector.Len() != len(m.want) {
		t.Fatalf("length %d, want %d", m.vector.Len(), len(m.want))
	}
	for i, want := range m.want {
		var got uint64
		if p := m.vector.Get(i); p != 0 {
			got = binary.LittleEndian.Uint64(p.Bytes())
		}
		if got != want {
			t.Fatalf("page %d holds %d, want %d", i, got, want)
		}
	}
}

func (m *modelledVector) set(i int, content uint64) {
	cell := m.vector.Cell(&m.owner, i)
	*cell = m.owner.Splice(*cell, 0, cell.Len(), 8)
	binary.LittleEndian.PutUint64(cell.Bytes(), content)
	m.want[i] = content
}

func TestClonesOfAVectorNeverSeeLaterWrites(t *testing.T) {
	a := arena.New()
	defer a.Close()
	random := rand.New(rand.NewPCG(1, 2))
	live := &modelledVector{owner: Owner{Arena: a}}
	var clones []*modelledVector
	// The lengths cross each change in the height of the tree, both ways.
	for _, goal := range []int{3, 0, fanout + 2, 1, fanout*fanout + 3, fanout - 1, 0} {
		for len(live.want) != goal {
			if len(live.want) < goal {
				live.vector.Push(&live.owner, 0)
				live.want = append(live.want, 0)
			} else {
				live.owner.Drop(live.vector.Pop(&live.owner))
				live.want = live.want[:len(live.want)-1]
			}
			if n := len(live.want); n > 0 && random.IntN(2) == 0 {
				live.set(random.IntN(n), random.Uint64()|1)
				live.vector.Compact(&live.owner, random.IntN(n))
			}
			if random.IntN(len(live.want)/3+1) == 0 {
				clones = append(clones, &modelledVector{live.owner, live.vector.Clone(), slices.Clone(live.want)})
			}
		}
		live.check(t)
		for _, clone := range clones {
			clone.check(t)
			clone.vector.Release(a, nil)
		}
		clones = nil
		if used := a.Stats().UsedBytes; used != live.owner.Usage.Bytes {
			t.Fatalf("at length %d the arena holds %d bytes and the owner counts %d", goal, used, live.owner.Usage.Bytes)
		}
	}
	if live.owner.Usage != (Usage{}) {
		t.Errorf("an empty vector uses %+v", live.owner.Usage)
	}
}

func TestAScanPassesEveryHashWhileTheTableIsResized(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		const width = 8
		var visited [1 << width]bool
		for cursor, first := uint64(0), true; first || cursor != 0; first = false {
			buckets := 1 + random.IntN(1<<width)
			bucket := Bucket(cursor, buckets)
			for hash := range visited {
				visited[hash] = visited[hash] || Bucket(uint64(hash), buckets) == bucket
			}
			next := NextCursor(cursor, BucketBits(bucket, buckets))
			if next != 0 && bits.Reverse64(next) <= bits.Reverse64(cursor) {
				t.Fatalf("the cursor went back from %b to %b", cursor, next)
			}
			cursor = next
		}
		if missed := slices.Index(visited[:], false); missed >= 0 {
			t.Fatalf("hash %b was skipped", missed)
		}
	}
}
