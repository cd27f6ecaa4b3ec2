package keyspace

import (
	"github.com/sluice/sluice/internal/store/value"
)

// Expiry times are positive Unix milliseconds, or one of these.
const (
	NoExpiry int64 = 0
	// KeepExpiry tells Put to leave the key's expiry as it is.
	KeepExpiry int64 = -1
)

// Entry is a key as it is stored. Key and Value are borrowed: they must not be
// changed or released, and last until the key changes or its holder lets go.
type Entry struct {
	Key       []byte
	Value     value.Value
	ExpiresAt int64
	// SizeBytes is the memory of the key and its value.
	SizeBytes int64

	stamp uint32
}

// Exists reports whether there is such a key.
func (e *Entry) Exists() bool { return e.Value.Exists() }

func (e *Entry) fill(store *value.Store, r record) {
	e.Key, e.Value, e.ExpiresAt, e.stamp = r.key(), r.value(store), r.expiresAt(), r.stamp()
	e.SizeBytes = int64(r.blockBytes()) + e.Value.Usage().Bytes
}

// Get borrows a key's value for a read command, and counts a hit or a miss.
func (tx *Tx) Get(key []byte) value.Value {
	r := tx.lookup(key, tx.held(key))
	if r == 0 {
		tx.unflushed.Misses++
		tx.notify(key, ClassMiss, "keymiss")
		return value.Value{}
	}
	tx.unflushed.Hits++
	return tx.use(r)
}

// Use is Get for a write command, which counts neither hit nor miss.
func (tx *Tx) Use(key []byte) value.Value {
	r := tx.lookup(key, tx.held(key))
	if r == 0 {
		return value.Value{}
	}
	return tx.use(r)
}

func (tx *Tx) use(r record) value.Value {
	r.setStamp(tx.nextStamp(r))
	v := r.value(tx.ks.store)
	if r.holdsWord() && v.Usage().Coarse {
		tx.Long()
	}
	if v.Kind() == value.KindHash {
		tx.hideExpiredFields(&v)
	}
	return v
}

// Peek looks at a key without counting as an access.
func (tx *Tx) Peek(key []byte) (e Entry) {
	if r := tx.lookup(key, tx.held(key)); r != 0 {
		e.fill(tx.ks.store, r)
		tx.hideExpiredFields(&e.Value)
	}
	return e
}

// lookup returns a key's record unless it is missing or has expired.
func (tx *Tx) lookup(key []byte, at location) record {
	r, _ := tx.lookupOrExpired(key, at)
	return r
}

// lookupOrExpired also returns an expired record that may not be deleted now.
func (tx *Tx) lookupOrExpired(key []byte, at location) (live, expired record) {
	if tx.openEdits > 0 {
		tx.settleKey(key, at)
	}
	r := tx.find(key, at)
	if r == 0 || !r.volatile() || tx.Replays || r.expiresAt() >= tx.NowMillis() {
		if r != 0 && r.kind() == value.KindHash {
			return tx.expireFields(key, at, r)
		}
		return r, 0
	}
	if !tx.mayReap() {
		return 0, r
	}
	tx.reap(key, at, r, ClassExpired)
	return 0, 0
}

// mayReap reports whether what has expired may be deleted now.
func (tx *Tx) mayReap() bool {
	// A reader keeps no undo record, so its deletion would make a waiting cut wait longer.
	if tx.ks.follower.Load() || !tx.writes && tx.ks.waitingCuts.Load() > 0 {
		return false
	}
	// In this order, a pause either waits for the deletion or prevents it.
	tx.willChange()
	return tx.writes || !tx.ks.WritesPaused()
}

func (tx *Tx) find(key []byte, at location) (r record) {
	s := tx.enter(at.slot)
	if s.recentKeys.Load()&keyBit(at.hash) != 0 {
		tx.seenOffset = max(tx.seenOffset, s.recentOffset)
	}
	if t := tx.ks.tableLocked(tx.db, at.slot); t != nil {
		r = t.index.find(at.hash, key)
	}
	tx.leave(s)
	return r
}

// reap deletes a key on the server's own account, as expired or evicted. key may
// point into the record.
func (tx *Tx) reap(key []byte, at location, r record, class Class) {
	settings := tx.ks.config.Get()
	event, lazy := "expired", settings.LazyFreeExpire
	if class == ClassEvicted {
		event, lazy = "evicted", settings.LazyFreeEviction
		tx.unflushed.Evicted++
	} else {
		tx.unflushed.Expired++
	}
	tx.unflushed.Changes++
	tx.Effect("DEL", 1).Bytes(key)
	tx.signal(key, at)
	tx.notify(key, class, event)
	tx.remove(at, r, lazy)
}

func (tx *Tx) remove(at location, r record, lazy bool) {
	tx.willChangeKey(r.key(), at, r)
	s := tx.enter(at.slot)
	d := tx.ks.dbs[tx.db].Load()
	orphan := d.tables[at.slot].remove(tx.ks.store, at.hash, r)
	d.publishLocked(at.slot, tx.ks.hidden[at.slot])
	tx.leave(s)
	tx.drop(&orphan, lazy)
}

// write stores v, which it takes over, in place of old, which may be zero.
func (tx *Tx) write(key []byte, at location, old record, v *value.Value, expiresAt int64, stamp uint32) {
	ks := tx.ks
	tx.willChangeKey(key, at, old)
	var c contents
	c.fill(ks.store, key, v, expiresAt, &tx.wordBytes)
	s := tx.enter(at.slot)
	d := ks.database(tx.db)
	_, orphan := d.ensureTableLocked(ks.store, at.slot).write(ks.store, at.hash, old, &c, stamp)
	d.publishLocked(at.slot, ks.hidden[at.slot])
	tx.leave(s)
	if orphan.Exists() {
		tx.drop(&orphan, ks.config.Get().LazyFreeServerDel)
	}
}

// Put sets a key to v, which the keyspace takes over. An empty collection deletes
// the key. Put reports whether the key existed.
func (tx *Tx) Put(key []byte, v value.Value, expiresAt int64) bool {
	if v.Vanishes() {
		tx.drop(&v, true)
		return tx.Delete(key, ServerDelete)
	}
	at := tx.held(key)
	live, expired := tx.lookupOrExpired(key, at)
	if expiresAt == KeepExpiry {
		if expiresAt = NoExpiry; live != 0 {
			expiresAt = live.expiresAt()
		}
	}
	tx.write(key, at, live|expired, &v, expiresAt, tx.nextStamp(live))
	if live == 0 {
		tx.notify(key, ClassNew, "new")
	}
	return live != 0
}

// Deletion says who wants a key deleted, which decides whether the caller waits
// for the memory to be freed. Other clients never do.
type Deletion uint8

// The kinds of deletion.
const (
	// UserDelete follows lazyfree-lazy-user-del.
	UserDelete Deletion = iota
	// ServerDelete is a side effect of a command, and follows lazyfree-lazy-server-del.
	ServerDelete
	// ExpiryDelete is for an expiry set in the past, and follows lazyfree-lazy-expire.
	ExpiryDelete
	// Unlink is always lazy.
	Unlink
)

// Delete removes a key and reports whether it existed.
func (tx *Tx) Delete(key []byte, why Deletion) bool {
	at := tx.held(key)
	live, expired := tx.lookupOrExpired(key, at)
	if live|expired != 0 {
		c := tx.ks.config.Get()
		tx.remove(at, live|expired, [...]bool{c.LazyFreeUserDel, c.LazyFreeServerDel, c.LazyFreeExpire, true}[why])
	}
	return live != 0
}

// SetExpiry changes when a key expires, and reports whether it exists.
func (tx *Tx) SetExpiry(key []byte, expiresAt int64) bool {
	at := tx.held(key)
	if r := tx.lookup(key, at); r != 0 && tx.moveExpiry(key, at, r, expiresAt) {
		return true
	}
	e := tx.openEdit(key)
	e.expiresAt = expiresAt
	exists := e.value.Exists()
	tx.settleKey(key, at)
	return exists
}

// moveExpiry renews an expiry without touching the value, as sessions and rate limiters do
// at every request. It reports false if the key needs a new record.
func (tx *Tx) moveExpiry(key []byte, at location, r record, expiresAt int64) bool {
	if !r.volatile() || expiresAt == NoExpiry || isFar(expiresAt) || isFar(r.expiresAt()) {
		return false
	}
	tx.willChangeKey(key, at, r)
	defer tx.leave(tx.enter(at.slot))
	d := tx.ks.dbs[tx.db].Load()
	t := d.tables[at.slot]
	if !t.index.private(at.hash, r) {
		return false
	}
	r.setStamp(tx.nextStamp(r))
	r.setNearExpiry(expiresAt)
	t.expiries.settle(int(*r.heapPlace()), r)
	d.publishLocked(at.slot, tx.ks.hidden[at.slot])
	return true
}
