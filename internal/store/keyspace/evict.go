package keyspace

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/slots"
)

const (
	// evictionPoolSize is how many good candidates are remembered between samples.
	evictionPoolSize = 16
	// evictionMisses is how many candidates in a row may turn out to be gone or
	// busy before eviction gives up for now.
	evictionMisses = 64
	// minEvictionShareBytes is the least that a writer evicts while over the limit.
	minEvictionShareBytes = 32 << 10
	// maxNeighbours is the most samples that one look into a slot takes. They share its cache misses.
	maxNeighbours = 8
)

// candidate is a key that could be evicted. The highest score goes first.
type candidate struct {
	db    int
	key   []byte
	stamp uint32
	score int64
}

type evictor struct {
	// mu guards the rest. It is taken before slot locks.
	mu     sync.Mutex
	pool   []candidate
	policy config.EvictionPolicy
	// unspent counts the samples that were taken beyond maxmemory-samples for each victim.
	unspent int
}

// evict deletes keys until at most limitBytes are used or shareBytes are gone. It
// reports false if the policy leaves too little to evict.
func (ks *Keyspace) evict(shareBytes, limitBytes int64) bool {
	tx := ks.newReaper()
	defer tx.FlushCounts()
	// Going a little further spares the next writers all of this.
	goalBytes := limitBytes - min(limitBytes>>12, minEvictionShareBytes/2)
	var pacer pace.Pacer
	for misses := 0; shareBytes > 0 && ks.UsedBytes() > goalBytes && misses < evictionMisses && !ks.stopping(); pacer.Steps(4) {
		settings := ks.config.Get()
		victim, ok := ks.pickVictim(settings)
		if !ok {
			return ks.UsedBytes() <= limitBytes
		}
		if freed := tx.evictKey(victim, settings); freed > 0 {
			shareBytes, misses = shareBytes-freed, 0
		} else {
			misses++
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

func (tx *Tx) evictKey(victim candidate, settings *config.Config) (freedBytes int64) {
	at := locate(victim.key)
	if victim.key == nil || !tx.tryLockSlot(at.slot) {
		return 0
	}
	defer tx.End()
	tx.db = victim.db
	r := tx.find(victim.key, at)
	if r == 0 || r.stamp() != victim.stamp || onlyVolatile(settings.MaxMemoryPolicy) && !r.volatile() ||
		!tx.ks.slots[at.slot].reapableLocked(at) {
		return 0
	}
	freedBytes = r.sizeBytes(tx.ks.store)
	tx.reapIfFree(r, ClassEvicted)
	return freedBytes
}

// pickVictim reports false if no key qualifies. The victim has no key if the
// samples happened to find none.
func (ks *Keyspace) pickVictim(settings *config.Config) (candidate, bool) {
	policy, samples := settings.MaxMemoryPolicy, settings.MaxMemorySamples
	if policy == config.NoEviction {
		return candidate{}, false
	}
	isRandom := policy == config.AllKeysRandom || policy == config.VolatileRandom
	if isRandom {
		samples = 1
	}
	e := &ks.evictor
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.policy != policy {
		e.policy, e.pool = policy, nil
	}
	if e.unspent < samples || len(e.pool) == 0 {
		db, counts, total := ks.pickDatabase(onlyVolatile(policy))
		if total == 0 {
			return candidate{}, false
		}
		// Nearly every slot must have so many keys, or those of small slots would seldom be drawn.
		neighbours := int(min(max(total/slots.Count/2, 1), maxNeighbours))
		if isRandom || onlyVolatile(policy) {
			neighbours = 1
		}
		for e.unspent %= samples; e.unspent < samples; e.unspent += neighbours {
			ks.sampleLocked(db, counts.pick(total), neighbours)
		}
	}
	e.unspent -= samples
	if len(e.pool) == 0 {
		return candidate{}, true
	}
	victim := e.pool[len(e.pool)-1]
	e.pool = e.pool[:len(e.pool)-1]
	return victim, true
}

// pickDatabase draws a database in proportion to its eligible keys.
func (ks *Keyspace) pickDatabase(volatile bool) (number int, counts *tally, total int64) {
	var sum int64
	for i := range ks.dbs {
		d := ks.dbs[i].Load()
		if d == nil {
			continue
		}
		eligible := &d.keys
		if volatile {
			eligible = &d.volatile
		}
		if n := eligible.total(); n > 0 {
			if sum += n; rand.Int64N(sum) < n {
				number, counts, total = i, eligible, n
			}
		}
	}
	return number, counts, total
}

// sampleLocked offers some keys of a slot to the pool. It needs the evictor's lock.
func (ks *Keyspace) sampleLocked(db int, slot slots.Slot, count int) {
	e, s := &ks.evictor, ks.lockSlot(slot)
	defer s.mu.Unlock()
	switch t := ks.tableLocked(db, slot); {
	case t == nil:
	case count > 1:
		var room [maxNeighbours]link
		links := t.randomNeighbours(room[:0:count])
		warm(links)
		for _, l := range links {
			if !IsDraft(l.record().key()) {
				ks.offerLocked(db, l.record())
			}
		}
	case !onlyVolatile(e.policy):
		ks.offerLocked(db, t.randomRecord())
	case t.expiries.count == 0:
	case e.policy == config.VolatileTTL:
		ks.offerLocked(db, t.expiries.at(0).record)
	default:
		ks.offerLocked(db, t.expiries.at(rand.IntN(t.expiries.count)).record)
	}
}

// randomNeighbours fills the capacity of dst with links of one bucket, or as many as that has.
func (t *table) randomNeighbours(dst []link) []link {
	links := linksOf(t.index.buckets.Get(rand.IntN(t.index.buckets.Len())))
	start := rand.IntN(max(len(links), 1))
	for _, part := range [][]link{links[start:], links[:start]} {
		for _, l := range part {
			if l != 0 && len(dst) < cap(dst) {
				dst = append(dst, l)
			}
		}
	}
	return dst
}

// offerLocked needs the locks of the evictor and of the record's slot. r may be zero.
func (ks *Keyspace) offerLocked(db int, r record) {
	if r == 0 {
		return
	}
	e := &ks.evictor
	access := ks.accessOf(r.stamp())
	score := access.IdleSeconds - int64(access.Frequency)
	if e.policy == config.VolatileTTL {
		score = math.MaxInt64 - r.expiresAt()
	}
	if len(e.pool) == evictionPoolSize {
		if score <= e.pool[0].score {
			return
		}
		e.pool = slices.Delete(e.pool, 0, 1)
	}
	place, _ := slices.BinarySearchFunc(e.pool, score, func(c candidate, score int64) int { return cmp.Compare(c.score, score) })
	e.pool = slices.Insert(e.pool, place, candidate{db, append([]byte{}, r.key()...), r.stamp(), score})
}
