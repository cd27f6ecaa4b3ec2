package keyspace

import (
	"bytes"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/slots"
)

// Compact moves blocks out of thinly used slabs, so that those empty and can go
// back to the OS. It works in short steps, and skips what views or long
// transactions can reach.
func (ks *Keyspace) Compact() {
	var pacer pace.Pacer
	for db := range ks.dbs {
		d := ks.dbs[db].Load()
		if d == nil {
			continue
		}
		for slot := range d.occupied.all() {
			if ks.stopping() {
				return
			}
			c := compactor{ks: ks, db: db, slot: slot, pacer: &pacer}
			c.run()
		}
	}
}

// compactor compacts one table.
type compactor struct {
	ks    *Keyspace
	db    int
	slot  slots.Slot
	pacer *pace.Pacer
	// bigKeys are the keys with paged values that the last bucket held.
	bigKeys [][]byte
}

func (c *compactor) run() {
	c.inSteps(func(t *table, cursor int) int { return t.expiries.pages.CompactStep(&t.owner, cursor) })
	c.inSteps(func(t *table, cursor int) int {
		if t.timedHashes == nil {
			return 0
		}
		return t.timedHashes.Compact(cursor)
	})
	for bucket, more := 0, true; more; bucket++ {
		more = false
		c.step(func(t *table) {
			if bucket < t.index.buckets.Len() {
				c.compactBucketLocked(t, bucket)
				more = bucket+1 < t.index.buckets.Len()
			}
		})
		for _, key := range c.bigKeys {
			c.inSteps(func(t *table, cursor int) int { return c.compactValueLocked(t, key, cursor) })
		}
		c.bigKeys = c.bigKeys[:0]
	}
}

// step runs work under the slot's lock, unless a long transaction may have
// borrowed from the table.
func (c *compactor) step(work func(*table)) {
	s := c.ks.lockSlot(c.slot)
	t := c.ks.tableLocked(c.db, c.slot)
	if t != nil && !c.ks.borrowedLocked(s) {
		work(t)
	}
	s.mu.Unlock()
	if t != nil {
		c.pacer.Steps(32)
	} else {
		c.pacer.Step()
	}
}

func (c *compactor) inSteps(work func(t *table, cursor int) int) {
	for cursor, first := 0, true; (first || cursor != 0) && !c.ks.stopping(); first = false {
		from := cursor
		cursor = 0
		c.step(func(t *table) { cursor = work(t, from) })
	}
}

func (c *compactor) compactBucketLocked(t *table, bucket int) {
	if !t.index.buckets.Private(bucket) {
		return
	}
	t.index.buckets.Compact(&t.owner, bucket)
	links := linksOf(t.index.buckets.Get(bucket))
	warm(links)
	for i, l := range links {
		r := l.record()
		if r == 0 || r.shared() {
			continue
		}
		if r = record(t.owner.Arena.Compact(r.ref())); r != l.record() {
			if links[i] = newLink(uint64(l), r); r.volatile() {
				t.expiries.put(int(*r.heapPlace()), heapItemOf(r))
			}
		}
		if !r.holdsWord() {
			continue
		}
		if v := r.value(c.ks.store); v.IsPaged() {
			c.bigKeys = append(c.bigKeys, bytes.Clone(r.key()))
		} else {
			v.Compact(0)
			r.setWord(v.Word())
		}
	}
}

func (c *compactor) compactValueLocked(t *table, key []byte, cursor int) (next int) {
	hash := page.Hash(key)
	r := t.index.find(hash, key)
	if r == 0 || !t.index.private(hash, r) {
		return 0
	}
	if v := r.value(c.ks.store); v.IsPaged() {
		next = v.Compact(cursor)
		r.setWord(v.Word())
	}
	return next
}
