package keyspace

import (
	"context"
	"errors"
	"slices"
	"time"
)

// ErrContended means that two transactions each wanted keys that the other holds.
var ErrContended = errors.New("another long command holds keys that this one did not declare")

// contentionLimit is how long a transaction waits for more keys while another
// one does the same, in which case they may be waiting for each other.
const contentionLimit = 2 * time.Second

// TryReach adds a key that the scope need not have named, unless that would mean waiting.
// A short transaction stays short.
func (tx *Tx) TryReach(key []byte) bool {
	switch {
	case tx.mode == idle:
		panic("keyspace: a key is added outside a transaction")
	case sameMemory(key, tx.firstKey):
		return true
	case tx.mode == locking:
		return tx.tryLockMore(locate(key))
	}
	return tx.tryClaimMore(locate(key)) == nil
}

// tryLockMore takes a lock out of slot order, which is safe because it does not wait.
func (tx *Tx) tryLockMore(at location) bool {
	place, isHeld := slices.BinarySearchFunc(tx.keys, at, compareLocations)
	if isHeld {
		return true
	}
	s, wasLocked := &tx.ks.slots[at.slot], tx.holds(at)
	if len(tx.keys) == maxLockedKeys || !wasLocked && !s.mu.TryLock() {
		return false
	}
	if s.rivalLocked(nil, []location{at}) != nil {
		if !wasLocked {
			s.mu.Unlock()
		}
		return false
	}
	tx.keys = slices.Insert(tx.keys, place, at)
	return true
}

// tryClaimMore returns the claim that is in the way, or nil.
func (tx *Tx) tryClaimMore(at location) (rival *claim) {
	if tx.HoldsEverything() {
		return nil
	}
	s, keys := &tx.ks.slots[at.slot], []location{at}
	s.mu.Lock()
	defer s.mu.Unlock()
	if rival = s.rivalLocked(tx.claim, keys); rival == nil {
		tx.claimReachedLocked(at)
	}
	return rival
}

// Reach is TryReach that waits. It makes the transaction long.
func (tx *Tx) Reach(key []byte) error {
	tx.Long()
	if tx.mode == idle {
		panic("keyspace: Reach outside a transaction")
	}
	defer tx.waiting.Store(false)
	for at := locate(key); ; {
		rival := tx.tryClaimMore(at)
		if tx.ks.HasAbandonedChanges() {
			return ErrStopped
		}
		if rival == nil {
			return nil
		}
		tx.waiting.Store(true)
		if err := tx.roam(rival.done); err != nil {
			return err
		}
		if tx.roaming {
			if err := tx.ks.await(context.Background(), rival.done); err != nil {
				return err
			}
		}
	}
}

// IsWaiting reports whether the transaction is reaching for keys that another one holds.
// Any goroutine may call it.
func (tx *Tx) IsWaiting() bool { return tx.waiting.Load() }

// Roam gives the transaction what Scope.Roams would have. Unlike that, it can fail with ErrContended.
func (tx *Tx) Roam() error {
	if !tx.roaming {
		tx.Long()
	}
	return tx.roam(nil)
}

// TryRoam is Roam, unless that would mean waiting.
func (tx *Tx) TryRoam() bool {
	if !tx.roaming {
		select {
		case tx.ks.roamer <- struct{}{}:
			tx.roaming = true
		default:
		}
	}
	return tx.roaming
}

// ReachEverything extends the transaction to all keys.
func (tx *Tx) ReachEverything() error {
	tx.Long()
	if tx.HoldsEverything() {
		return nil
	}
	try := func() bool {
		return tx.ks.claimEverything(tx.claim, func() bool { return tx.ks.claimers.Load() == 1 })
	}
	if try() {
		return nil
	}
	tx.waiting.Store(true)
	defer tx.waiting.Store(false)
	if err := tx.roam(nil); err != nil {
		return err
	}
	return tx.ks.inGap(context.Background(), try)
}

// roam gets the right to wait while holding keys, unless needless closes first.
func (tx *Tx) roam(needless <-chan struct{}) error {
	if tx.roaming {
		return nil
	}
	select {
	case tx.ks.roamer <- struct{}{}:
		tx.roaming = true
	case <-needless:
	case <-time.After(contentionLimit):
		return ErrContended
	}
	return nil
}
