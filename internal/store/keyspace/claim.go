package keyspace

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/slots"
)

// maxSearchedKeys bounds the work of comparing claims under a slot lock.
const maxSearchedKeys = 1024

var clockStart = time.Now()

// claim is a long transaction's hold on its keys.
type claim struct {
	// done is nil until somebody waits, which is rare.
	done atomic.Pointer[chan struct{}]
	// admitsReaders lets short transactions that do not write at the keys.
	admitsReaders atomic.Bool
	// admitsReapers lets expiry and eviction at the keys, once the effects are logged.
	admitsReapers atomic.Bool
	// upkeep is nil unless the claim ends with expiry and eviction in its slots.
	upkeep *upkeep
}

// alreadyEnded stands for the channel of every claim that is over.
var alreadyEnded = func() *chan struct{} {
	done := make(chan struct{})
	close(done)
	return &done
}()

// ended returns a channel that is closed when the keys are free again.
func (c *claim) ended() <-chan struct{} {
	if c.done.Load() == nil {
		done := make(chan struct{})
		c.done.CompareAndSwap(nil, &done)
	}
	return *c.done.Load()
}

func (c *claim) end() {
	if done := c.done.Swap(alreadyEnded); done != nil {
		close(*done)
	}
}

// slotClaim is a claim's part in one slot. Keys are known by hash and without
// their database: a rare false match only makes somebody wait.
type slotClaim struct {
	claim *claim
	whole bool
	// declared is a part of the transaction's sorted keys, and reached are those that it added later.
	declared, reached []location
}

func (c *slotClaim) covers(at location) bool {
	return c.whole || includes(c.declared, at) || slices.Contains(c.reached, at)
}

func includes(sorted []location, at location) bool {
	_, found := slices.BinarySearchFunc(sorted, at, compareLocations)
	return found
}

// overlaps takes sorted keys of the claim's slot. No keys stands for the whole slot. Two
// transactions that both have very many keys in it are taken to overlap.
func (c *slotClaim) overlaps(keys []location) bool {
	few, many := keys, c.declared
	if len(few) > len(many) {
		few, many = many, few
	}
	return c.whole || len(keys) == 0 || len(few) > maxSearchedKeys ||
		slices.ContainsFunc(few, func(at location) bool { return includes(many, at) }) ||
		slices.ContainsFunc(c.reached, func(at location) bool { return includes(keys, at) })
}

// traffic is the rare part of a slot's state.
type traffic struct {
	claims    []slotClaim
	interests map[interestKey]*interest
	// turns lists the interests whose key is reserved for a woken waiter.
	turns []*interest
}

// idleTraffic spares a long command two allocations for each of its slots.
var idleTraffic = sync.Pool{New: func() any { return new(traffic) }}

func (s *slotState) ensureTrafficLocked() *traffic {
	if s.traffic == nil {
		s.traffic = idleTraffic.Get().(*traffic)
	}
	return s.traffic
}

func (s *slotState) tidyTrafficLocked() {
	if len(s.traffic.claims) == 0 && len(s.traffic.interests) == 0 {
		s.traffic.interests = nil // a map never shrinks
		idleTraffic.Put(s.traffic)
		s.traffic = nil
	}
}

// rivalLocked returns another transaction's claim on any of keys, which are all
// in this slot. No keys stands for the whole slot.
func (s *slotState) rivalLocked(own *claim, keys []location) *claim {
	if s.traffic == nil {
		return nil
	}
	for i := range s.traffic.claims {
		if c := &s.traffic.claims[i]; c.claim != own && c.overlaps(keys) {
			return c.claim
		}
	}
	return nil
}

// reapableLocked reports whether no transaction is using a key of this slot.
func (s *slotState) reapableLocked(at location) bool {
	return s.traffic == nil || !slices.ContainsFunc(s.traffic.claims, func(c slotClaim) bool {
		return c.covers(at) && !c.claim.admitsReapers.Load()
	})
}

// borrowedLocked reports whether a long transaction may be using a value of the slot.
func (ks *Keyspace) borrowedLocked(s *slotState) bool {
	return ks.everything.Load() != nil || s.rivalLocked(nil, nil) != nil
}

func (s *slotState) ownClaimLocked(own *claim) *slotClaim {
	if s.traffic != nil {
		for i := range s.traffic.claims {
			if s.traffic.claims[i].claim == own {
				return &s.traffic.claims[i]
			}
		}
	}
	return nil
}

// claimLocked claims some of tx.keys that share a slot, or with none the whole slot.
func (tx *Tx) claimLocked(slot slots.Slot, keys []location) {
	own := tx.ensureSlotClaimLocked(slot)
	own.declared, own.whole = keys, own.whole || len(keys) == 0
}

// claimReachedLocked adds one key. A transaction that reaches for very many takes their slot, if it can.
func (tx *Tx) claimReachedLocked(at location) {
	own := tx.ensureSlotClaimLocked(at.slot)
	if !own.covers(at) {
		own.reached = append(own.reached, at)
	}
	if len(own.reached) > maxSearchedKeys && len(tx.ks.slots[at.slot].traffic.claims) == 1 {
		own.whole, own.reached = true, nil
	}
}

func (tx *Tx) ensureSlotClaimLocked(slot slots.Slot) *slotClaim {
	s := &tx.ks.slots[slot]
	if own := s.ownClaimLocked(tx.claim); own != nil {
		return own
	}
	t := s.ensureTrafficLocked()
	t.claims = append(t.claims, slotClaim{claim: tx.claim})
	tx.claimed = append(tx.claimed, slot)
	return &t.claims[len(t.claims)-1]
}

func (tx *Tx) startClaim() {
	tx.mode, tx.claim = claiming, new(claim)
	tx.claimedAt = time.Since(clockStart)
	tx.ks.claimers.Add(1)
	if tx.writes {
		tx.ks.longWriters.Add(1)
	}
}

// tryClaim claims all of the scope, or nothing and says what is in the way.
func (tx *Tx) tryClaim(scope *Scope) obstacle {
	tx.startClaim()
	blocked := tx.globalObstacle()
	take := func(slot slots.Slot, keys []location) {
		s := tx.ks.lockSlot(slot)
		if blocked = tx.obstacleLocked(s, keys, scope); blocked.none() {
			tx.claimLocked(slot, keys)
		}
		s.mu.Unlock()
	}
	if scope.Slots != nil {
		for slot := range scope.Slots.All() {
			if blocked.none() {
				take(slot, nil)
			}
		}
	}
	var pacer pace.Pacer
	for rest := tx.keys; len(rest) > 0 && blocked.none(); {
		group := leadingGroup(rest)
		rest = rest[len(group):]
		if scope.WholeSlots {
			take(group[0].slot, nil)
		} else {
			take(group[0].slot, group)
		}
		pacer.Steps(len(group))
	}
	if !blocked.none() {
		tx.endClaim(0)
	} else if scope.WholeSlots && scope.Slots == nil && !tx.Replays {
		tx.claim.upkeep = &upkeep{usedBytes: tx.ks.UsedBytes(), changes: tx.changes}
	}
	return blocked
}

// endClaim frees the keys. If they were changed, logEnd says how far in the log.
func (tx *Tx) endClaim(logEnd int64) {
	ks := tx.ks
	tx.unblockCuts() // the changes are logged, and what follows can take long
	if tx.claim.upkeep != nil && !tx.HoldsEverything() {
		tx.keepUp(tx.claim.upkeep)
	}
	var pacer pace.Pacer
	for _, slot := range tx.claimed {
		s := ks.lockSlot(slot)
		if logEnd != 0 {
			s.noteWriteLocked(ks.journal, s.ownClaimLocked(tx.claim).keyBits(), logEnd)
		}
		s.traffic.claims = slices.DeleteFunc(s.traffic.claims, func(c slotClaim) bool { return c.claim == tx.claim })
		s.tidyTrafficLocked()
		s.mu.Unlock()
		pacer.Step()
	}
	if tx.HoldsEverything() {
		if logEnd != 0 {
			ks.wideOffset.Store(logEnd)
		}
		ks.everything.Store(nil)
	}
	if tx.writes {
		ks.longWriters.Add(-1)
	}
	if time.Since(clockStart)-tx.claimedAt > firstPatience {
		ks.slowClaimsEnded.Add(1)
	}
	ks.claimers.Add(-1)
	tx.claim.end()
	tx.mode, tx.claim, tx.claimed = idle, nil, tx.claimed[:0]
}

func (c *slotClaim) keyBits() (bits uint64) {
	if c.whole || len(c.declared) > maxSearchedKeys {
		return ^bits
	}
	for _, keys := range [][]location{c.declared, c.reached} {
		for _, at := range keys {
			bits |= keyBit(at.hash)
		}
	}
	return bits
}

// Long makes the transaction hold its keys by claim from here on, so that it may
// take its time. Everything obtained from it stays valid. Call it before any
// work that can exceed some tens of microseconds.
func (tx *Tx) Long() {
	if tx.mode != locking {
		return
	}
	tx.startClaim()
	if tx.changed {
		tx.blocksCuts, tx.turnsLong = true, true
		tx.ks.cutBlockers.Add(1)
	}
	for rest := tx.keys; len(rest) > 0; {
		group := leadingGroup(rest)
		rest = rest[len(group):]
		tx.claimLocked(group[0].slot, group)
	}
	tx.unlockSlots()
}

// AdmitReaders makes the transaction long and lets short reads of its keys go
// ahead. It must not have changed anything. Until ExcludeReaders it may use only
// clones, since a reader can find a key expired and delete it.
func (tx *Tx) AdmitReaders() {
	tx.Long()
	tx.claim.admitsReaders.Store(true)
}

// ExcludeReaders undoes AdmitReaders, and waits for readers that became long.
func (tx *Tx) ExcludeReaders() {
	tx.claim.admitsReaders.Store(false)
	for rest := tx.keys; len(rest) > 0; {
		group := leadingGroup(rest)
		s := tx.enter(group[0].slot)
		rival := s.rivalLocked(tx.claim, group)
		tx.leave(s)
		if rival != nil {
			<-rival.ended()
		} else {
			rest = rest[len(group):]
		}
	}
}

// IsLong reports whether the transaction holds no slot lock, and so may yield.
func (tx *Tx) IsLong() bool { return tx.mode != locking }

// HoldsEverything reports whether the transaction has claimed all keys.
func (tx *Tx) HoldsEverything() bool { return tx.claim != nil && tx.ks.everything.Load() == tx.claim }
