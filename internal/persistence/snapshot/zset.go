package snapshot

import (
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

func init() { register(codec{value.KindZSet, rdb.SortedSet, writeSortedSet, readSortedSet}) }

// writeSortedSet goes from the highest score down, as Redis does: its skip list
// then takes every member at the head.
func writeSortedSet(e *encoder, v *value.Value) {
	e.BeginSortedSet(v.Len())
	for member, score := range v.ZSet().Range(0, v.Len(), true) {
		if e.Scored(member, score); !e.step(len(member)) {
			return
		}
	}
}

func readSortedSet(d *decoder, from *rdb.Value, v *value.Value) error {
	return from.ReadSortedSet(func(member []byte, score float64) error {
		prepare(v, from)
		_, existed := v.ZSet().Put(member, score)
		return d.added(len(member), !existed)
	})
}
