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

func TestASampleLeadsASetToTheFormThatGrowthDoes(t *testing.T) {
	store := newTestStore(t)
	for _, prefix := range []string{"", "member"} {
		for _, members := range []int{1, 128, 129, 512, 513} {
			told, grown := store.New(KindSet), store.New(KindSet)
			told.Set().WillHold(members, []byte(prefix+"0"))
			for i := range members {
				told.Set().Add([]byte(prefix + strconv.Itoa(i)))
				grown.Set().Add([]byte(prefix + strconv.Itoa(i)))
			}
			if told.Len() != members || told.IsPaged() != grown.IsPaged() {
				t.Errorf("a set of %d like %q has %d; paged: %v", members, prefix, told.Len(), told.IsPaged())
			}
			told.Release()
			grown.Release()
		}
	}
}
