package keyspace

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// ErrDeadlock means that two transactions each wanted keys that the other holds.
var ErrDeadlock = errors.New("another long command holds keys that this one did not declare")

// wait is a transaction that holds keys, and waits for more.
type wait struct {
	claim    *claim
	isSerial bool
	// isBlockedBy reports whether it can go on only after another waiting transaction has ended.
	isBlockedBy func(other *wait) bool
	fail        context.CancelCauseFunc
}

// waitGraph finds deadlocks. Only a transaction that begins to wait can close a circle.
type waitGraph struct {
	mu    sync.Mutex
	waits []*wait
}

// waitHolding runs a wait of a long transaction. Its context ends with ErrDeadlock if the
// transaction has to give way.
func (tx *Tx) waitHolding(isBlockedBy func(other *wait) bool, await func(context.Context) error) error {
	ctx, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	w := &wait{claim: tx.claim, isSerial: tx.isSerial, isBlockedBy: isBlockedBy, fail: fail}
	tx.waiting.Store(true)
	defer tx.waiting.Store(false)
	tx.ks.waits.add(w)
	defer tx.ks.waits.remove(w)
	return await(ctx)
}

// add breaks each circle through w by failing a member that is not serial: w itself if it can.
func (g *waitGraph) add(w *wait) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waits = append(g.waits, w)
	for loser := (*wait)(nil); loser != w; {
		if loser = g.waitsBackForLocked(w); loser == nil {
			return
		}
		if !w.isSerial {
			loser = w
		}
		loser.fail(ErrDeadlock)
		g.removeLocked(loser)
	}
}

// waitsBackForLocked returns a transaction that w waits for, directly or not, and that waits for w.
func (g *waitGraph) waitsBackForLocked(w *wait) *wait {
	reached := []*wait{w}
	for i := 0; i < len(reached); i++ {
		if i > 0 && reached[i].isBlockedBy(w) {
			return reached[i]
		}
		for _, other := range g.waits {
			if reached[i].isBlockedBy(other) && !slices.Contains(reached, other) {
				reached = append(reached, other)
			}
		}
	}
	return nil
}

func (g *waitGraph) remove(w *wait) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.removeLocked(w)
}

func (g *waitGraph) removeLocked(w *wait) {
	g.waits = slices.DeleteFunc(g.waits, func(other *wait) bool { return other == w })
}
