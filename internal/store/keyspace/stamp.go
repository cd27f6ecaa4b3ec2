package keyspace

import (
	"math/rand/v2"

	"github.com/sluice/sluice/internal/config"
)

// A record's 24-bit access stamp is the time of its last use in seconds or, under
// an LFU policy, that time in minutes above an 8-bit logarithmic counter.
const (
	stampMask = 1<<24 - 1
	// newKeyFrequency gives a new key time to be used before it looks cold.
	newKeyFrequency = 5
)

// Access is how recently or how often a key has been used. Only the field that
// suits maxmemory-policy has a meaning. The zero Access is that of a new key.
type Access struct {
	IdleSeconds int64
	// Frequency counts only if HasFrequency is set.
	Frequency    uint8
	HasFrequency bool
}

// CountsFrequency reports whether maxmemory-policy is an LFU policy.
func (ks *Keyspace) CountsFrequency() bool {
	policy := ks.config.Get().MaxMemoryPolicy
	return policy == config.AllKeysLFU || policy == config.VolatileLFU
}

// AccessOf returns how an entry has been used.
func (ks *Keyspace) AccessOf(e *Entry) Access { return ks.accessOf(e.stamp) }

func (ks *Keyspace) accessOf(stamp uint32) Access {
	now := ks.clockSeconds.Load()
	if !ks.CountsFrequency() {
		return Access{IdleSeconds: (now - int64(stamp)) & stampMask}
	}
	frequency := int64(uint8(stamp))
	if decay := ks.config.Get().LFUDecayMinutes; decay > 0 {
		frequency -= int64(uint16(now/60-int64(stamp>>8))) / int64(decay)
	}
	return Access{Frequency: uint8(max(0, frequency)), HasFrequency: true}
}

func (ks *Keyspace) stampOf(access Access) uint32 {
	now := ks.clockSeconds.Load()
	if !ks.CountsFrequency() {
		return uint32(now-min(access.IdleSeconds, stampMask)) & stampMask
	}
	if !access.HasFrequency {
		access.Frequency = newKeyFrequency
	}
	return uint32(uint16(now/60))<<8 | uint32(access.Frequency)
}

// nextStamp returns the stamp after one more use of r, or that of a new key if r
// is zero.
func (tx *Tx) nextStamp(r record) uint32 {
	ks := tx.ks
	if r != 0 && tx.NoTouch {
		return r.stamp()
	}
	if !ks.CountsFrequency() {
		return uint32(ks.clockSeconds.Load()) & stampMask
	}
	if r == 0 {
		return ks.stampOf(Access{})
	}
	access := ks.accessOf(r.stamp())
	odds := max(0, int(access.Frequency)-newKeyFrequency)*ks.config.Get().LFULogFactor + 1
	if access.Frequency < 255 && rand.IntN(odds) == 0 {
		access.Frequency++
	}
	return ks.stampOf(access)
}

// SetAccess overrides how a key has been used, for RESTORE.
func (tx *Tx) SetAccess(key []byte, access Access) {
	if r := tx.lookup(key, tx.held(key)); r != 0 {
		r.setStamp(tx.ks.stampOf(access))
	}
}
