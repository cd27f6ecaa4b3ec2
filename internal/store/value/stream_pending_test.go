package value

import (
	"slices"
	"testing"
)

func TestAConsumersEntriesAreListedWhetherDenseOrSparse(t *testing.T) {
	v := newTestStore(t).New(KindStream)
	defer v.Release()
	stream := v.Stream()
	group, _ := stream.AddGroup([]byte("group"), StreamID{}, 0)
	ann, _ := stream.AddConsumer(group, []byte("ann"), 0)
	bob, _ := stream.AddConsumer(group, []byte("bob"), 0)
	var want []int64
	for i := range int64(10_000) {
		owner := bob
		if i < 300 && i%2 == 0 || i%(4*passesPerLookup) == 0 || i > 9900 {
			owner, want = ann, append(want, i)
		}
		stream.Assign(owner, StreamID{Millis: uint64(i + 1)}, Delivery{At: i})
	}
	for _, count := range []int{1, ownedBatch, ownedBatch + 1, 5 * ownedBatch, len(want)} {
		var got []int64
		for p := range stream.AllOwned(ann).All() {
			got = append(got, p.At)
			if len(got) == count {
				break
			}
		}
		if !slices.Equal(got, want[:count]) {
			t.Errorf("the first %d are %v", count, got)
		}
	}
}
