package snapshot

import (
	"github.com/sluice/sluice/internal/rdb"
	"github.com/sluice/sluice/internal/value"
)

func init() { register(codec{value.KindHash, rdb.Hash, writeHash, readHash}) }

func writeHash(e *encoder, v *value.Value) {
	e.BeginHash(v.Len())
	for field, data := range v.Hash().All() {
		if e.Field(field, data); !e.step(len(field) + len(data)) {
			return
		}
	}
}

func readHash(d *decoder, from *rdb.Value, v *value.Value) error {
	return from.ReadHash(func(field, data []byte, expireAt int64) error {
		if expireAt != rdb.NoExpiry {
			return from.Refuse("this server cannot hold hash field expiry")
		}
		return d.added(len(field)+len(data), v.Hash().Put(field, data))
	})
}
