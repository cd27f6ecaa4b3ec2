package keyspace

import (
	"bytes"
	"encoding/binary"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// This file expires the fields of hashes. Each table indexes its hashes by their
// earliest field expiry. Due fields go in the background, and before any command
// sees their hash, so handlers never meet one.

// fieldsPerEffect bounds the HDEL commands that are logged.
const fieldsPerEffect = 1024

// indexFields keeps timedHashes current when c replaces old, which may be zero.
func (t *table) indexFields(store *value.Store, old record, c *contents) {
	if c.shape.wordKind() == value.KindHash {
		v := store.FromWord(value.KindHash, value.Word(binary.LittleEndian.Uint64(c.payload)))
		if next := v.NextFieldExpiry(); next != 0 {
			if t.timedHashes == nil {
				t.timedHashes = new(store.New(value.KindZSet))
			}
			t.timedHashes.ZSet().Put(c.key, float64(next))
			return
		}
	}
	t.unindexFields(old)
}

func (t *table) unindexFields(r record) {
	if r != 0 && r.kind() == value.KindHash && t.timedHashes != nil && t.timedHashes.ZSet().Remove(r.key()) && t.timedHashes.Len() == 0 {
		t.timedHashes.Release()
		t.timedHashes = nil
	}
}

// soonestField returns the hash with the table's earliest field expiry, and that
// time, which is 0 if there is none.
func (t *table) soonestField() (key []byte, expiresAt int64) {
	if t.timedHashes == nil {
		return nil, 0
	}
	key, score := t.timedHashes.ZSet().At(0)
	return key, int64(score)
}

// expiredFields counts the fields of v that the transaction must not see.
func (tx *Tx) expiredFields(v *value.Value) int {
	if next := v.NextFieldExpiry(); next == 0 || tx.Replays || next >= tx.NowMillis() {
		return 0
	}
	return v.Hash().CountExpired(tx.NowMillis())
}

// expireFields is the last step of lookupOrExpired, for a hash that is live.
func (tx *Tx) expireFields(key []byte, at location, r record) (live, expired record) {
	v := r.value(tx.ks.store)
	switch due := tx.expiredFields(&v); {
	case due == 0:
	case tx.mayReap():
		tx.reapFields(key, at, r, due)
		r = tx.find(key, at)
	case due == v.Len():
		return 0, r
	}
	return r, 0
}

// reapFields deletes the count earliest fields of a hash, which are due.
func (tx *Tx) reapFields(key []byte, at location, r record, count int) {
	v := r.value(tx.ks.store)
	tx.unflushed.Changes++
	tx.signal(key, at)
	tx.notify(key, ClassHash, fieldsExpired)
	if tx.expiredFields(&v) == v.Len() {
		tx.unflushed.ExpiredFields += int64(v.Len())
		tx.Effect("DEL", 1).Bytes(key)
		tx.notify(key, ClassGeneric, "del")
		tx.remove(at, r, tx.ks.config.Get().LazyFreeExpire)
		return
	}
	tx.unflushed.ExpiredFields += int64(count)
	if count > expiriesPerLock || v.Usage().Coarse {
		tx.Long()
	}
	tx.willChangeKey(key, at, r)
	s := tx.enter(at.slot)
	v, _ = tx.ks.tableLocked(tx.db, at.slot).takeValue(tx.ks.store, at.hash, r)
	tx.leave(s)
	var effect Effect
	var pacer pace.Pacer
	for done := range count {
		if done%fieldsPerEffect == 0 {
			effect = tx.Effect("HDEL", 1+min(fieldsPerEffect, count-done)).Bytes(key)
		}
		v.Hash().RemoveEarliest(func(field []byte) { effect.Bytes(field) })
		pacer.Step()
	}
	tx.write(key, at, r, &v, r.expiresAt(), r.stamp())
}

// hideExpiredFields is for a node that may not delete them now. It replaces a
// borrowed hash by a clone without them, which lasts until End.
func (tx *Tx) hideExpiredFields(v *value.Value) {
	due := tx.expiredFields(v)
	if due == 0 {
		return
	}
	if due > expiriesPerLock || v.Usage().Coarse {
		tx.Long()
	}
	*v = v.Clone()
	var pacer pace.Pacer
	for range due {
		v.Hash().RemoveEarliest(func([]byte) {})
		pacer.Step()
	}
	job := valueJob(*v)
	job.Objects = 0
	tx.garbage = append(tx.garbage, garbage{job, true})
}

func (tx *Tx) expireDueFields(d *database, nowMillis int64) {
	var pacer pace.Pacer
	for slot := d.timedHashes.nextOccupied(0); slot < slots.Count; slot = d.timedHashes.nextOccupied(slot + 1) {
		for more := d.soonestField[slot].Load() < nowMillis; more && !tx.ks.stopping(); pacer.Steps(expiriesPerLock) {
			more = tx.expireSomeFields(slots.Slot(slot))
		}
	}
}

// expireSomeFields works on one hash, and reports whether it found any due.
func (tx *Tx) expireSomeFields(slot slots.Slot) bool {
	if !tx.tryLockSlot(slot) {
		return false
	}
	defer tx.End()
	t := tx.ks.tableLocked(tx.db, slot)
	if t == nil {
		return false
	}
	key, expiresAt := t.soonestField()
	if expiresAt == 0 || expiresAt >= tx.NowMillis() {
		return false
	}
	key = bytes.Clone(key)
	at := locate(key)
	if !tx.ks.slots[slot].reapableLocked(at) {
		return false
	}
	tx.keys = append(tx.keys, at)
	r := t.index.find(at.hash, key)
	v := r.value(tx.ks.store)
	tx.reapFields(key, at, r, min(tx.expiredFields(&v), expiriesPerLock))
	return true
}

// HasFieldExpiry reports whether any hash in the view has a field that expires.
func (v *View) HasFieldExpiry() bool { return v != nil && v.hasFieldExpiry }
