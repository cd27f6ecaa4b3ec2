package snapshot

import (
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

func init() { register(codec{value.KindList, rdb.List, writeList, readList}) }

func writeList(e *encoder, v *value.Value) {
	e.BeginList(v.Len())
	for element := range v.List().All() {
		if e.Element(element); !e.step(len(element)) {
			return
		}
	}
}

func readList(d *decoder, from *rdb.Value, v *value.Value) error {
	return from.ReadList(func(element []byte) error {
		v.List().Append(element)
		return d.added(len(element), true)
	})
}
