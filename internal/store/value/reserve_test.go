package value

import (
	"strconv"
	"testing"
)

func TestWillHoldLeadsToTheFormThatGrowthDoes(t *testing.T) {
	store := newTestStore(t)
	adders := map[Kind]func(v *Value, name []byte){
		KindHash: func(v *Value, name []byte) { v.Hash().Put(name, name) },
		KindSet:  func(v *Value, name []byte) { v.Set().Add(name) },
		KindZSet: func(v *Value, name []byte) { v.ZSet().Put(name, 1) },
	}
	for kind, add := range adders {
		for _, elements := range []int{1, 128, 129, 512, 513, 2 * maxStartingBuckets * pairsPerBucket} {
			told, grown := store.New(kind), store.New(kind)
			told.WillHold(elements)
			for i := range 2 * elements {
				add(&told, []byte(strconv.Itoa(i%elements)))
				add(&grown, []byte(strconv.Itoa(i%elements)))
			}
			if told.Len() != elements || told.IsPaged() != grown.IsPaged() {
				t.Errorf("a %v of %d has %d; paged: %v", kind, elements, told.Len(), told.IsPaged())
			}
			told.Release()
			grown.Release()
		}
	}
	if leaked := store.arena.Stats().UsedBytes; leaked != 0 {
		t.Errorf("%d bytes leaked", leaked)
	}
}
