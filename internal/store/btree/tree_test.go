package btree

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sort"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

func newArena(t *testing.T) *arena.Arena {
	a := arena.New()
	t.Cleanup(func() {
		if leaked := a.Stats().UsedBytes; leaked != 0 && !t.Failed() {
			t.Errorf("%d bytes leaked", leaked)
		}
		a.Close()
	})
	return a
}

// checkShape verifies what parents record about s, and returns its height.
func checkShape(t *testing.T, tree *Tree, s subtree) int {
	t.Helper()
	if s.branch == 0 {
		if s != tree.ofLeaf(s.leaf) || s.items > 1 && s.leaf.Page().Len() > int(tree.pageBytes) {
			t.Fatalf("leaf of %d bytes is recorded as %+v", s.leaf.Page().Len(), s)
		}
		return 0
	}
	children := s.children()
	want := totals{bytes: int64(s.branch.BlockBytes())}
	for _, child := range children {
		want.add(child.totals)
	}
	if want != s.totals || children[0].prefix != s.prefix || len(children) > tree.fanout() {
		t.Fatalf("branch of %d children is recorded as %+v, want %+v", len(children), s, want)
	}
	height := -1
	for _, child := range children {
		h := checkShape(t, tree, child)
		if child.items == 0 || height >= 0 && h != height {
			t.Fatalf("child of %d items has height %d beside %d", child.items, h, height)
		}
		height = h
	}
	return height + 1
}

func matches(tree *Tree, model [][]byte, from, to int) bool {
	var up, down [][]byte
	tree.Ascend(from, to, func(item []byte) bool { up = append(up, item); return true })
	tree.Descend(from, to, func(item []byte) bool { down = append(down, item); return true })
	slices.Reverse(down)
	return tree.Len() == len(model) &&
		slices.EqualFunc(up, model[from:to], bytes.Equal) && slices.EqualFunc(down, up, bytes.Equal)
}

func randomItem(random *rand.Rand, minBytes int) []byte {
	size := random.IntN(14)
	switch random.IntN(400) {
	case 0:
		size = page.CoarseBytes + 1
	case 1, 2, 3, 4:
		size = random.IntN(6000)
	}
	item := make([]byte, minBytes+size)
	for i := range min(len(item), 20) {
		item[i] = byte(random.IntN(2))
	}
	return item
}

func randomRange(random *rand.Rand, n int) (from, to int) {
	from = random.IntN(n + 1)
	return from, from + random.IntN(n-from+1)
}

func TestTreeAgreesWithSliceWhileClonesAreRead(t *testing.T) {
	for seed, pageBytes := range []int{16, 40, 64, 200, 1024, 4096, maxNarrowBytes + 80} {
		for _, sorted := range []bool{false, true} {
			t.Run(fmt.Sprintf("page=%d/sorted=%v", pageBytes, sorted), func(t *testing.T) {
				exercise(t, rand.New(rand.NewPCG(uint64(seed), 1)), pageBytes, sorted)
			})
		}
	}
}

func exercise(t *testing.T, random *rand.Rand, pageBytes int, sorted bool) {
	keyOffset, steps := 0, 12000
	if sorted {
		keyOffset = 1
	}
	if testing.Short() {
		steps = 3000
	}
	tree := New(newArena(t), pageBytes, keyOffset)
	var model [][]byte
	var readers sync.WaitGroup
	defer readers.Wait()
	defer tree.Release()

	for step := range steps {
		switch action := random.IntN(1000); {
		case action < 650 || len(model) == 0:
			item := randomItem(random, keyOffset)
			index := []int{0, len(model), random.IntN(len(model) + 1)}[random.IntN(3)]
			seam := keyOffset + random.IntN(len(item)-keyOffset+1)
			if sorted {
				index = sort.Search(len(model), func(i int) bool { return bytes.Compare(model[i][1:], item[1:]) >= 0 })
				if got := tree.Search(item[1:seam], item[seam:]); got != index {
					t.Fatalf("step %d: Search = %d, want %d", step, got, index)
				}
			}
			tree.Insert(index, item[:seam], item[seam:])
			model = slices.Insert(model, index, item)
		case action < 900:
			index := []int{0, len(model) - 1, random.IntN(len(model))}[random.IntN(3)]
			if !bytes.Equal(tree.At(index), model[index]) {
				t.Fatalf("step %d: wrong item at %d", step, index)
			}
			tree.Delete(index)
			model = slices.Delete(model, index, index+1)
		case action < 902:
			from, to := randomRange(random, len(model))
			var scraps Tree
			tree.Cut(from, to, &scraps)
			readers.Go(scraps.Release)
			model = slices.Delete(model, from, to)
		case action < 915:
			clone, frozen := tree.Clone(), slices.Clone(model)
			from, to := randomRange(random, len(model))
			readers.Go(func() {
				defer clone.Release()
				if !matches(&clone, frozen, from, to) {
					t.Errorf("the clone of step %d changed", step)
				}
			})
		case action < 920:
			for cursor := tree.CompactStep(0); cursor != 0; {
				cursor = tree.CompactStep(cursor)
			}
		case sorted:
			index := random.IntN(len(model))
			tree.Edit(index)[0]++
			model[index] = append([]byte{model[index][0] + 1}, model[index][1:]...)
		}
		if step%200 == 199 {
			checkShape(t, &tree, tree.root)
			if !matches(&tree, model, 0, len(model)) {
				t.Fatalf("step %d: the tree differs from the model", step)
			}
		}
	}
	readers.Wait()
	if used := tree.arena.Stats().UsedBytes; tree.Usage().Bytes != used {
		t.Errorf("Usage says %d bytes, the arena %d", tree.Usage().Bytes, used)
	}
}

func filled(a *arena.Arena, n int) Tree {
	tree := New(a, 4096, 0)
	for i := range n {
		tree.Insert(i, []byte("sixteen bytes..."), nil)
	}
	return tree
}

func TestCutDetachesInsteadOfFreeing(t *testing.T) {
	a := newArena(t)
	tree := filled(a, 100_000)
	defer tree.Release()
	before := tree.Usage()

	var scraps Tree
	tree.Cut(5, tree.Len()-5, &scraps)
	defer scraps.Release()
	if freed := before.Blocks - scraps.Usage().Blocks; freed > 2*maxFanout {
		t.Errorf("%d of %d pages were freed on the spot", freed, before.Blocks)
	}
	if _, single := tree.OnlyLeaf(); !single || tree.Len() != 10 {
		t.Errorf("%d items are left in %d pages, want 10 in one", tree.Len(), tree.Usage().Blocks)
	}
}

func TestWriteAfterCloneCopiesOnePath(t *testing.T) {
	a := newArena(t)
	tree := filled(a, 20_000)
	defer tree.Release()
	clone := tree.Clone()
	defer clone.Release()
	before := a.Stats().UsedBytes
	tree.Delete(10_000)
	const leafBytes, twoBranchesBytes = 5000, 3200
	if grown := a.Stats().UsedBytes - before; grown > leafBytes+twoBranchesBytes {
		t.Errorf("one deletion copied %d bytes", grown)
	}
}

func TestThinPagesMerge(t *testing.T) {
	tree := filled(newArena(t), 40_000)
	defer tree.Release()
	before := tree.Usage().Blocks
	random := rand.New(rand.NewPCG(1, 1))
	for tree.Len() > 2000 {
		tree.Delete(random.IntN(tree.Len()))
	}
	if after := tree.Usage().Blocks; after > before/6 {
		t.Errorf("a twentieth of the items is left in %d of %d pages", after, before)
	}
}

func TestCompactionEmptiesSparseSlabs(t *testing.T) {
	a := newArena(t)
	trees := make([]Tree, 10)
	for i := range trees {
		trees[i] = New(a, 4096, 0)
	}
	for i := range 10_000 {
		trees[i%len(trees)].Insert(0, make([]byte, 3000), nil)
	}
	for i := range trees[1:] {
		trees[1+i].Release()
	}
	defer trees[0].Release()
	before := a.Stats().SlabBytes
	for cursor := trees[0].CompactStep(0); cursor != 0; {
		cursor = trees[0].CompactStep(cursor)
	}
	if after := a.Stats().SlabBytes; after > before/3 {
		t.Errorf("slabs went from %d to %d bytes", before, after)
	}
}

func TestOnlyTheEndsOfABigQueueKeepRoom(t *testing.T) {
	const pageBytes = 1024
	a := newArena(t)
	tree := New(a, pageBytes, 0)
	defer tree.Release()
	var roomy func(s subtree) int
	roomy = func(s subtree) (count int) {
		if s.branch == 0 && s.leaf.Page().BlockBytes() > page.HeaderBytes+page.Fit(s.leaf.Page().Len()) {
			return 1
		}
		for i := 0; s.branch != 0 && i < s.branch.Count(); i++ {
			count += roomy(s.children()[i])
		}
		return count
	}
	random, most := rand.New(rand.NewPCG(1, 1)), 0
	for step := range 5000 {
		if front := random.IntN(2); step%4 == 3 {
			tree.Delete((1 - front) * (tree.Len() - 1))
		} else {
			tree.Insert((1-front)*tree.Len(), make([]byte, []int{20, 20, 20, 20, 900}[random.IntN(5)]), nil)
		}
		if step%10 == 0 {
			clone := tree.Clone()
			tree.Edit(0)
			clone.Release()
		}
		count := roomy(tree.root)
		if most = max(most, count); count > 2 || count > 0 && tree.root.leaves < minLeavesForRoom-2 {
			t.Fatalf("step %d: %d of %d leaves have room", step, count, tree.root.leaves)
		}
		if used := a.Stats().UsedBytes; used != tree.Usage().Bytes {
			t.Fatalf("step %d: the arena holds %d bytes, and the tree counts %d", step, used, tree.Usage().Bytes)
		}
	}
	if most != 2 {
		t.Errorf("at most %d leaves had room", most)
	}
}

func TestEveryItemCountsInRangeBytes(t *testing.T) {
	tree := New(newArena(t), 4096, 0)
	defer tree.Release()
	for i := range 10_000 {
		tree.Insert(i, []byte("x"), nil)
	}
	// The first leaf is left so short that its starts take one byte each.
	var scraps Tree
	tree.Cut(0, 4096/(1+ItemOverheadBytes)-120, &scraps)
	scraps.Release()
	for i := range tree.Len() {
		if size := tree.RangeBytes(i, i+1); size <= 0 {
			t.Fatalf("item %d takes %d bytes", i, size)
		}
	}
}
