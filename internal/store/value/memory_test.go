package value

import (
	"runtime"
	"strconv"
	"testing"
)

func liveHeapBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAValueCostsWhatItReportsAndNothingOnTheGoHeap(t *testing.T) {
	const count = 2000
	long := make([]byte, 100)
	for name, form := range map[string]struct {
		kind Kind
		fill func(*Value)
	}{
		"sparse string": {KindString, func(v *Value) { v.Text().WriteAt(long, 1<<20) }},
		"set":           {KindSet, func(v *Value) { v.Set().Add(long) }},
		"sorted set":    {KindZSet, func(v *Value) { v.ZSet().Put(long, 1) }},
		"stream":        {KindStream, func(v *Value) { v.Stream().Append(StreamID{Seq: 1}, [][]byte{long, long}) }},
		"timed hash":    {KindHash, func(v *Value) { v.Hash().Put(long, nil); v.Hash().SetExpiry(long, 1) }},
		"list with a branch": {KindList, func(v *Value) {
			for range 100 {
				v.List().Append(long)
			}
		}},
	} {
		store, words := newTestStore(t), make([]Word, count)
		store.arena.Alloc(1) // the first block costs the arena its index
		before := liveHeapBytes()
		for i := range words {
			v := store.New(form.kind)
			form.fill(&v)
			words[i] = v.Word()
		}
		if each := (liveHeapBytes() - before) / count; each > 16 {
			t.Errorf("a %s takes %d bytes of the Go heap", name, each)
		}
		v := store.FromWord(form.kind, words[0])
		if each := store.arena.Stats().UsedBytes / count; !v.IsPaged() || each != v.SizeBytes() {
			t.Errorf("a %s takes %d bytes and reports %d; paged: %v", name, each, v.SizeBytes(), v.IsPaged())
		}
	}
}

func TestChangingAFieldNeverCopiesAHugeNeighbour(t *testing.T) {
	v := newTestStore(t).New(KindHash)
	defer v.Release()
	name := []byte("payload")
	v.Hash().Put(name, make([]byte, 1<<20))
	payload, _ := v.Hash().Get(name)
	for step := range 400 {
		field, frozen := []byte(strconv.Itoa(step%200)), v.Clone()
		if step < 200 {
			v.Hash().Put(field, field)
		} else {
			v.Hash().Remove(field)
		}
		frozen.Release()
		if now, _ := v.Hash().Get(name); &now[0] != &payload[0] {
			t.Fatalf("step %d moved the payload", step)
		}
	}
}

func TestCompactionMovesHeadersAndOutliers(t *testing.T) {
	store := newTestStore(t)
	var kept, all []Value
	for range 10_000 {
		hash, stream := store.New(KindHash), store.New(KindStream)
		hash.Hash().Put([]byte("field"), make([]byte, MaxPageBytes))
		stream.Stream().Append(StreamID{Seq: 1}, [][]byte{[]byte("field"), nil})
		all = append(all, hash, stream)
	}
	for i := range all {
		if i%20 < 2 {
			kept = append(kept, all[i])
		} else {
			all[i].Release()
		}
	}
	for i := range kept {
		for cursor := kept[i].Compact(0); cursor != 0; {
			cursor = kept[i].Compact(cursor)
		}
	}
	store.arena.Trim(0, func() {})
	if stats := store.arena.Stats(); stats.SlabBytes > stats.UsedBytes*3/2 {
		t.Errorf("%d bytes of slabs hold %d bytes", stats.SlabBytes, stats.UsedBytes)
	}
	if data, _ := kept[0].Hash().Get([]byte("field")); len(data) != MaxPageBytes || kept[1].Stream().At(0).Len() != 1 {
		t.Error("a value was damaged")
	}
}
