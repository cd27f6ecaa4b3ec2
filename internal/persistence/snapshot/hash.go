package snapshot

import (
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

func init() { register(codec{value.KindHash, rdb.Hash, writeHash, readHash}) }

func writeHash(e *encoder, v *value.Value) {
	if earliest := v.NextFieldExpiry(); earliest != 0 {
		writeExpiringHash(e, v.Hash(), earliest)
		return
	}
	e.BeginHash(v.Len())
	for field, data := range v.Hash().All() {
		if e.Field(field, data); !e.step(len(field) + len(data)) {
			return
		}
	}
}

func writeExpiringHash(e *encoder, h *value.Hash, earliest int64) {
	e.BeginExpiringHash(h.Len(), earliest)
	for field, data := range h.All() {
		if e.ExpiringField(field, data, h.Expiry(field)); !e.step(len(field) + len(data)) {
			return
		}
	}
}

// formatVersion returns the oldest version that holds the data, so that an older
// Redis can read it too.
func formatVersion(hasFieldExpiry bool) int {
	if hasFieldExpiry {
		return rdb.VersionRedis74
	}
	return rdb.VersionRedis70
}

// readHash keeps fields whose time has passed. The keyspace deletes them.
func readHash(d *decoder, from *rdb.Value, v *value.Value) error {
	return from.ReadHash(func(field, data []byte, expireAt int64) error {
		prepare(v, from)
		isNew := v.Hash().Put(field, data)
		v.Hash().SetExpiry(field, expireAt)
		return d.added(len(field)+len(data), isNew)
	})
}
