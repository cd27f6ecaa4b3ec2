package keyspace

import (
	"strings"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/config"
)

const (
	// maxVainRounds is how many rounds of samples in a row may find only keys that are
	// gone or busy, before eviction gives up for now.
	maxVainRounds = 4
	// minEvictionShareBytes is the least that a writer evicts while over the limit.
	minEvictionShareBytes = 32 << 10
)

// evictor is what one goroutine evicts with. Writers evict side by side, each with its own,
// and leave it in Keyspace.idleEvictors with the rest of its victims.
type evictor struct {
	sampler
	tx *Tx
}

func (ks *Keyspace) takeEvictor() *evictor {
	if e, ok := ks.idleEvictors.Get().(*evictor); ok {
		return e
	}
	return &evictor{sampler{ks: ks}, ks.newReaper()}
}

// evict deletes keys until at most limitBytes are used or shareBytes are gone. It
// reports false if the policy leaves too little to evict.
func (ks *Keyspace) evict(shareBytes, limitBytes int64) bool {
	e := ks.takeEvictor()
	defer ks.idleEvictors.Put(e)
	defer e.tx.FlushCounts()
	// Going a little further spares the next writers all of this.
	goalBytes := limitBytes - min(limitBytes>>12, minEvictionShareBytes/2)
	var pacer pace.Pacer
	for vainRounds := 0; shareBytes > 0 && ks.UsedBytes() > goalBytes; pacer.Step() {
		if settings := ks.config.Get(); !e.hasVictims(settings.MaxMemoryPolicy) {
			if vainRounds++; vainRounds > maxVainRounds || ks.stopping() {
				break
			}
			if !e.drawRound(settings) {
				return ks.UsedBytes() <= limitBytes
			}
			pacer.Steps(len(e.samples) / 4)
		} else if freed := e.evictNext(); freed > 0 {
			shareBytes, vainRounds = shareBytes-freed, 0
		}
	}
	return true
}

// evictDown evicts in the background. It goes a share at a time, since the limit may be raised meanwhile.
func (ks *Keyspace) evictDown() {
	var pacer pace.Pacer
	for !ks.follower.Load() && ks.UsedBytes() > ks.MaxBytes() {
		before := ks.counters.evicted.Load()
		if !ks.evict(minEvictionShareBytes, ks.MaxBytes()) || ks.counters.evicted.Load() == before {
			return
		}
		pacer.Check()
	}
}

func onlyVolatile(policy config.EvictionPolicy) bool {
	return strings.HasPrefix(string(policy), "volatile")
}

// evictNext evicts the next victim, unless it has been used, changed or claimed since it was drawn.
func (e *evictor) evictNext() (freedBytes int64) {
	victim, coldness := e.takeVictim()
	tx, r := e.tx, victim.record
	if !tx.tryLockSlot(victim.slot) {
		return 0
	}
	defer tx.End()
	tx.db = int(victim.db)
	t := e.ks.tableLocked(tx.db, victim.slot)
	if t == nil || !t.index.lists(victim.hash, r) {
		return 0
	}
	// The address may have passed to another key, so all that made it a victim is checked again.
	at, isFree := tx.reachReapable(r)
	if !isFree || IsDraft(r.key()) || onlyVolatile(e.policy) && !r.volatile() || e.coldness(r) < coldness {
		return 0
	}
	freedBytes = r.sizeBytes(e.ks.store)
	tx.reap(r.key(), at, r, ClassEvicted)
	return freedBytes
}
