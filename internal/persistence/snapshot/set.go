package snapshot

import (
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

func init() { register(codec{value.KindSet, rdb.Set, writeSet, readSet}) }

func writeSet(e *encoder, v *value.Value) {
	e.BeginSet(v.Len())
	for member := range v.Set().All() {
		if e.Element(member); !e.step(len(member)) {
			return
		}
	}
}

func readSet(d *decoder, from *rdb.Value, v *value.Value) error {
	return from.ReadSet(func(member []byte) error {
		if v.Len() == 0 {
			v.Set().WillHold(from.AnnouncedLen(), member)
		}
		return d.added(len(member), v.Set().Add(member))
	})
}
