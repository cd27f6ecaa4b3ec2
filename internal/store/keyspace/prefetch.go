package keyspace

import (
	"bytes"

	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
)

// MaxPrefetch is how many keys or elements are looked at in one go.
const MaxPrefetch = value.WarmNames

// minPrefetch is the fewest keys whose misses are worth overlapping.
const minPrefetch = 3

// foreseenKey is a key that has been located ahead of its command.
type foreseenKey struct {
	key []byte
	at  location
}

// PrefetchKeys is told the keys that are about to be used, in order. They must not change
// until the next call. It brings their records into the CPU's cache: a lookup is a
// chain of cache misses, each waiting for the last, and walking many chains side by
// side, a link at a time, lets the misses overlap.
//
// It changes nothing and waits for nothing. The transaction must be idle.
func (tx *Tx) PrefetchKeys(keys [][]byte) {
	clear(tx.foreseen)
	tx.foreseen, tx.nextForeseen = tx.foreseen[:0], 0
	var buffer [MaxPrefetch]location
	wanted := buffer[:0]
	for i, key := range keys[:min(len(keys), MaxPrefetch)] {
		if i == 0 || !bytes.Equal(key, keys[i-1]) {
			wanted = append(wanted, locate(key))
		}
		tx.foreseen = append(tx.foreseen, foreseenKey{key, wanted[len(wanted)-1]})
	}
	if len(wanted) < minPrefetch {
		return
	}
	tx.ks.touchSlots(wanted)
	locked := wanted[:0]
	for _, at := range wanted {
		if tx.ks.lockSlotIfFree(at.slot) {
			locked = append(locked, at)
		}
	}
	tx.prefetchLocked(locked)
	for _, at := range locked {
		tx.ks.slots[at.slot].mu.Unlock()
	}
}

// locate is quick for a key that was foreseen.
func (tx *Tx) locate(key []byte) location {
	for i := tx.nextForeseen; i < len(tx.foreseen); i++ {
		if sameMemory(key, tx.foreseen[i].key) {
			tx.nextForeseen = i
			return tx.foreseen[i].at
		}
	}
	return locate(key)
}

func sameMemory(a, b []byte) bool { return len(a) == len(b) && len(a) > 0 && &a[0] == &b[0] }

// PrefetchElements is PrefetchKeys for up to MaxPrefetch fields or members of one key.
func (tx *Tx) PrefetchElements(key []byte, names [][]byte) {
	if len(names) < minPrefetch {
		return
	}
	at := tx.locate(key)
	s := tx.ks.lockSlot(at.slot)
	defer s.mu.Unlock()
	t := tx.ks.tableLocked(tx.db, at.slot)
	if t == nil || tx.ks.borrowedLocked(s) {
		return
	}
	if r := t.index.find(at.hash, key); r != 0 {
		v := r.value(tx.ks.store)
		v.Warm(names)
	}
}

// touchSlots loads the locks first, since taking a lock waits for all earlier loads.
func (ks *Keyspace) touchSlots(keys []location) {
	for _, at := range keys {
		ks.slots[at.slot].recentKeys.Load()
	}
}

// prefetchLocked takes keys whose slots are locked.
func (tx *Tx) prefetchLocked(keys []location) {
	d := tx.ks.dbs[tx.db].Load()
	if d == nil {
		return
	}
	keys = keys[:min(len(keys), MaxPrefetch)]
	var buckets [MaxPrefetch]page.Page
	var links [MaxPrefetch][]link
	var homes [MaxPrefetch]link
	var loaded int64
	for _, at := range keys {
		if t := d.tables[at.slot]; t != nil {
			loaded += int64(t.index.keys) + t.published.sizeBytes
			d.keys.slots[at.slot].Load()
		}
	}
	for i, at := range keys {
		if t := d.tables[at.slot]; t != nil {
			buckets[i] = t.index.buckets.Get(t.index.bucketOf(at.hash))
			// A client that wrote last time is likely to write again.
			if tx.writes && t.expiries.count > 0 {
				d.prefetchExpiriesLocked(at.slot)
			}
		}
	}
	for i := range keys {
		links[i] = linksOf(buckets[i])
	}
	for i, at := range keys {
		if len(links[i]) > 0 {
			homes[i] = links[i][link(at.hash).home(len(links[i]))]
		}
	}
	for i, at := range keys {
		if homes[i] != 0 {
			homes[i] = firstWithTag(links[i], at.hash)
		}
	}
	for _, l := range homes[:len(keys)] {
		if l != 0 {
			loaded += int64(l.record().shape())
		}
	}
	for _, l := range homes[:len(keys)] {
		if r := l.record(); r != 0 {
			loaded += int64(r.ref().Bytes(r.blockBytes())[r.blockBytes()-1])
			if r.holdsWord() {
				loaded += r.word().Touch()
			}
		}
	}
	// The compiler would drop loads whose results go nowhere.
	tx.prefetched = loaded
}

func firstWithTag(links []link, hash uint64) link {
	i := link(hash).home(len(links))
	for links[i] != 0 && (uint64(links[i])^hash)&^addressMask != 0 {
		i = after(i, links)
	}
	return links[i]
}
