package keyspace

import (
	"context"
	"slices"
)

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
	if len(tx.keys) == maxLockedKeys || !wasLocked && !tx.ks.lockSlotIfFree(at.slot) {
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
	s, keys := tx.ks.lockSlot(at.slot), []location{at}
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
	for at := locate(key); ; {
		rival := tx.tryClaimMore(at)
		if tx.ks.HasAbandonedChanges() {
			return ErrStopped
		}
		if rival == nil {
			return nil
		}
		isRival := func(other *wait) bool { return other.claim == rival }
		if err := tx.waitHolding(isRival, func(ctx context.Context) error { return tx.ks.await(ctx, rival.ended()) }); err != nil {
			return err
		}
	}
}

// IsWaiting reports whether the transaction is reaching for keys that another one holds.
// Any goroutine may call it.
func (tx *Tx) IsWaiting() bool { return tx.waiting.Load() }

// BecomeSerial gives the transaction what Scope.Serial would have. Unlike that, it can fail with ErrDeadlock.
func (tx *Tx) BecomeSerial() error {
	if tx.TryBecomeSerial() {
		return nil
	}
	tx.Long()
	return tx.waitHolding(func(other *wait) bool { return other.isSerial }, tx.awaitSerialToken)
}

func (tx *Tx) awaitSerialToken(ctx context.Context) error {
	select {
	case tx.ks.serialToken <- struct{}{}:
		tx.isSerial = true
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// TryBecomeSerial is BecomeSerial, unless that would mean waiting.
func (tx *Tx) TryBecomeSerial() bool {
	if !tx.isSerial {
		select {
		case tx.ks.serialToken <- struct{}{}:
			tx.isSerial = true
		default:
		}
	}
	return tx.isSerial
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
	return tx.waitHolding(func(*wait) bool { return true }, func(ctx context.Context) error { return tx.ks.inGap(ctx, try) })
}
