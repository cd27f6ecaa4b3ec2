package keyspace

import (
	"context"
	"errors"
	"time"
)

// ErrContended means that two transactions each wanted keys that the other holds.
var ErrContended = errors.New("another long command holds keys that this one did not declare")

// contentionLimit is how long a transaction waits for more keys while another
// one does the same, in which case they may be waiting for each other.
const contentionLimit = 2 * time.Second

// Reach adds a key that the scope did not name, and makes the transaction long.
func (tx *Tx) Reach(key []byte) error {
	tx.Long()
	if tx.mode == idle {
		panic("keyspace: Reach outside a transaction")
	}
	keys := []location{locate(key)}
	for s := &tx.ks.slots[keys[0].slot]; !tx.HoldsEverything(); {
		s.mu.Lock()
		rival := s.rivalLocked(tx.claim, keys)
		if rival == nil {
			tx.claimLocked(keys[0].slot, keys)
		}
		s.mu.Unlock()
		if rival == nil {
			break
		}
		if err := tx.roam(rival.done); err != nil {
			return err
		}
		if tx.roaming {
			if err := tx.ks.await(context.Background(), rival.done); err != nil {
				return err
			}
		}
	}
	return nil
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
