package keyspace

// Announce is Changed for a stream's bookkeeping, such as its consumer groups. As
// in Redis, that aborts no transaction that watches the key, and wakes nobody.
func (tx *Tx) Announce(key []byte, class Class, name string) {
	tx.CountChange()
	tx.notify(key, class, name)
}

// WakeBlocked makes the clients that are blocked on key run their commands again.
func (tx *Tx) WakeBlocked(key []byte) {
	s := tx.enter(tx.held(key).slot)
	defer tx.leave(s)
	if s.traffic == nil {
		return
	}
	if in := s.traffic.interests[interestKey{tx.db, string(key)}]; in != nil && len(in.waiters) > 0 {
		tx.ready = append(tx.ready, in)
	}
}
