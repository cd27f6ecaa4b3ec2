package keyspace

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sluice/sluice/slots"
)

// maxLockedKeys is the most keys that a transaction holds by lock.
const maxLockedKeys = 256

// Scope says what a transaction needs.
type Scope struct {
	// Keys must stay valid until End.
	Keys [][]byte
	// WholeSlots extends the hold to every key in the slots of Keys.
	WholeSlots bool
	// Slots are held whole. This is how requests are held during a handover.
	Slots *slots.Set
	// Everything holds all keys. It waits for a gap between long transactions and
	// then stops everybody, so the work must be brief.
	Everything bool
	// Writes makes Begin wait while writes are paused.
	Writes bool
	// Long is as if Tx.Long were called first thing.
	Long bool
	// MayRunLong warns that the transaction may call Tx.Long.
	MayRunLong bool
	// Serial transactions run one at a time. Each wins any deadlock that it gets into, so
	// Reach cannot fail with ErrDeadlock.
	Serial bool
	// Woken is for a blocked client's retry, which does not queue behind waiters.
	Woken bool
	// FailsWhenBusy makes Begin fail with ErrBusy rather than wait for a runaway script.
	FailsWhenBusy bool
}

// gated reports whether the transaction must let others find a gap before it starts.
func (s *Scope) gated() bool {
	return s.Long || s.MayRunLong || s.WholeSlots || len(s.Keys) > maxLockedKeys
}

// obstacle is what a transaction must wait for before it tries again.
type obstacle struct {
	cleared <-chan struct{}
	// turn is set if a woken waiter is in the way.
	turn *interest
}

func (o obstacle) none() bool { return o.cleared == nil }

// Begin takes hold of a scope. It fails only if ctx ends or the keyspace stops
// while it waits, and then holds nothing.
func (tx *Tx) Begin(ctx context.Context, scope *Scope) error {
	if tx.mode != idle {
		panic("keyspace: Begin inside a transaction")
	}
	tx.locateKeys(scope.Keys)
	tx.writes = scope.Writes
	long := scope.Long || scope.WholeSlots || scope.Slots != nil || scope.Everything ||
		len(tx.keys) == 0 || len(tx.keys) > maxLockedKeys ||
		(scope.MayRunLong || tx.turnsLong) && scope.Writes && tx.ks.waitingCuts.Load() > 0 // so that it keeps an undo record
	if tx.tryBegin(scope, long) {
		return nil
	}
	if scope.FailsWhenBusy {
		var stop func()
		ctx, stop = tx.ks.untilBusy(ctx)
		defer stop()
	}
	err := tx.beginPatiently(ctx, scope, long)
	if err != nil {
		tx.endSerial()
		tx.laterKeys.forget()
	}
	return err
}

// tryBegin is Begin for the usual case, in which nothing is in the way.
func (tx *Tx) tryBegin(scope *Scope, long bool) bool {
	if scope.Everything {
		return tx.tryWide(scope)
	}
	if scope.Slots != nil || scope.gated() && tx.ks.longGate.wait() != nil {
		return false
	}
	if scope.Serial && !tx.TryBecomeSerial() {
		return false
	}
	if long {
		return tx.tryClaim(scope).none()
	}
	return tx.tryLock(scope).none()
}

func (tx *Tx) beginPatiently(ctx context.Context, scope *Scope, long bool) error {
	ks := tx.ks
	for {
		var blocked obstacle
		switch {
		case scope.Writes && ks.WritesPaused():
			blocked.cleared = ks.paused.wait()
		case scope.Everything || scope.Slots != nil:
			if err := ks.inGap(ctx, func() bool { return tx.tryWide(scope) || scope.Writes && ks.WritesPaused() }); err != nil {
				return err
			}
		case scope.gated() && ks.longGate.wait() != nil:
			blocked.cleared = ks.longGate.wait()
		case scope.Serial && !tx.isSerial:
			if err := tx.awaitSerialToken(ctx); err != nil {
				return err
			}
		case long:
			blocked = tx.tryClaim(scope)
		default:
			blocked = tx.tryLock(scope)
		}
		if tx.mode != idle {
			return nil
		}
		if blocked.none() {
			continue
		}
		// Holding nothing while it waits, a transaction delays nobody.
		tx.endSerial()
		if err := tx.awaitObstacle(ctx, blocked); err != nil {
			return err
		}
	}
}

func (tx *Tx) tryWide(scope *Scope) bool {
	if !scope.Everything {
		return tx.tryClaim(scope).none()
	}
	ks := tx.ks
	if ks.claimers.Load() > 0 {
		return false
	}
	tx.startClaim()
	if tx.globalObstacle().none() && ks.claimEverything(tx.claim, func() bool { return ks.claimers.Load() == 1 }) {
		return true
	}
	tx.endClaim(0)
	return false
}

func (tx *Tx) awaitObstacle(ctx context.Context, blocked obstacle) error {
	if blocked.turn == nil {
		return tx.ks.await(ctx, blocked.cleared)
	}
	timer := time.NewTimer(turnLimit)
	defer timer.Stop()
	select {
	case <-blocked.cleared:
	case <-timer.C:
		tx.ks.revokeTurn(blocked)
	}
	return nil
}

func (tx *Tx) endSerial() {
	if tx.isSerial {
		tx.isSerial = false
		<-tx.ks.serialToken
	}
}

func (tx *Tx) locateKeys(keys [][]byte) {
	tx.keys, tx.firstKey = slices.Grow(tx.keys[:0], len(keys)), nil
	tx.laterKeys.forget()
	for i, key := range keys {
		if i == 0 {
			tx.keys = append(tx.keys, tx.locate(key))
		} else if !bytes.Equal(key, keys[i-1]) {
			at := tx.locate(key)
			tx.keys = append(tx.keys, at)
			tx.laterKeys.add(key, at)
		}
	}
	if len(keys) > 0 {
		tx.firstKey, tx.first = keys[0], tx.keys[0]
	}
	if len(tx.keys) > 1 {
		slices.SortFunc(tx.keys, compareLocations)
		tx.keys = slices.Compact(tx.keys)
	}
}

func compareLocations(a, b location) int {
	if a.slot != b.slot {
		return int(a.slot) - int(b.slot)
	}
	return cmp.Compare(a.hash, b.hash)
}

// leadingGroup returns the keys that share the first one's slot.
func leadingGroup(keys []location) []location {
	n := 1
	for n < len(keys) && keys[n].slot == keys[0].slot {
		n++
	}
	return keys[:n]
}

// tryLock locks the slots of all keys, or none and says what is in the way.
func (tx *Tx) tryLock(scope *Scope) obstacle {
	tx.lockedWork.Begin()
	var blocked obstacle
	many := len(tx.keys) >= minPrefetch
	if many {
		tx.ks.touchSlots(tx.keys)
	}
	for rest := tx.keys; len(rest) > 0; {
		group := leadingGroup(rest)
		rest = rest[len(group):]
		s := tx.ks.lockSlot(group[0].slot)
		if s.traffic != nil && blocked.none() {
			blocked = tx.obstacleLocked(s, group, scope)
		}
	}
	if blocked.none() {
		blocked = tx.globalObstacle()
	}
	if !blocked.none() {
		tx.unlockSlots()
		return blocked
	}
	if tx.mode = locking; many {
		tx.prefetchLocked(tx.keys)
	}
	return blocked
}

func (tx *Tx) unlockSlots() {
	tx.lockedWork.End()
	for i, k := range tx.keys {
		if i == 0 || k.slot != tx.keys[i-1].slot {
			tx.ks.slots[k.slot].mu.Unlock()
		}
	}
}

func (tx *Tx) globalObstacle() obstacle {
	if rival := tx.ks.everything.Load(); rival != nil {
		return obstacle{cleared: rival.ended()}
	}
	if tx.writes {
		return obstacle{cleared: tx.ks.paused.wait()}
	}
	return obstacle{}
}

// obstacleLocked checks keys of one slot; no keys stands for the whole slot.
func (tx *Tx) obstacleLocked(s *slotState, keys []location, scope *Scope) obstacle {
	if s.traffic == nil {
		return obstacle{}
	}
	shortRead := tx.claim == nil && !tx.writes && !scope.MayRunLong
	for i := range s.traffic.claims {
		if c := &s.traffic.claims[i]; c.claim != tx.claim && c.overlaps(keys) && (!shortRead || !c.claim.admitsReaders.Load()) {
			return obstacle{cleared: c.claim.ended()}
		}
	}
	if scope.Woken || scope.Slots != nil {
		return obstacle{}
	}
	for _, in := range s.traffic.turns {
		if len(keys) == 0 || includes(keys, in.location) {
			return obstacle{cleared: in.turnOver, turn: in}
		}
	}
	return obstacle{}
}
