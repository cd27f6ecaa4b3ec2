package migration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// This file ends doubts. The source asks the target which of the keys it has, and deletes
// those here. The target first shuts out whatever is still on its way.

const (
	// inquiryKeys is about how many keys one question names.
	inquiryKeys = 256
	// maxInquiries is how many slots are asked about at once.
	maxInquiries = 8
	// inquiryInterval spaces the questions to a target that has not answered.
	inquiryInterval = 200 * time.Millisecond
)

func errInDoubt(slot slots.Slot) error {
	return fmt.Errorf("the outcome of a MIGRATE in slot %d is unknown, and its target has not answered yet", slot)
}

// resolveDoubts runs until the node closes.
func (m *Mover) resolveDoubts() {
	for m.ctx.Err() == nil {
		changed, view := m.doubts.nextChange(), m.opts.Agent.View()
		var inquiries errgroup.Group
		inquiries.SetLimit(maxInquiries)
		for slot, d := range m.doubts.list(view) {
			inquiries.Go(func() error { return m.resolveDoubt(slot, d) })
		}
		var retry <-chan time.Time
		if err := inquiries.Wait(); err == nil {
			m.inquiryFailure.Store(nil)
		} else {
			retry = time.After(inquiryInterval)
			if m.inquiryFailure.Swap(&err) == nil && m.ctx.Err() == nil {
				m.opts.Logger.Warn("keys that MIGRATE may have delivered take no writes until their target answers", "cause", err)
			}
		}
		select {
		case <-changed:
		case <-view.Changed:
		case <-retry:
		case <-m.ctx.Done():
		}
	}
}

// DoubtTrouble says why keys stay in doubt and take no writes, if any do.
func (m *Mover) DoubtTrouble() error {
	if err := m.inquiryFailure.Load(); err != nil {
		return *err
	}
	return nil
}

func (m *Mover) resolveDoubt(slot slots.Slot, d *doubt) error {
	tenure, view := m.opts.Replication.Gate().Tenure(), m.opts.Agent.View()
	// A mark that has gone was taken off by force, or with the target's consent.
	if target := view.Migrating[slot]; target != "" && view.Slots.Has(slot) {
		for keys := range m.doubtfulKeys(slot, d) {
			if err := m.yieldTo(target, slot, keys, tenure); err != nil {
				return fmt.Errorf("slot %d: %w", slot, err)
			}
		}
	}
	m.doubts.remove(slot, d)
	return nil
}

// doubtfulKeys yields at least one batch, since even an empty question shuts connections out.
func (m *Mover) doubtfulKeys(slot slots.Slot, d *doubt) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		var keys [][]byte
		if d.names != nil {
			for name := range d.names {
				keys = append(keys, []byte(name))
			}
			yield(keys)
			return
		}
		tx := m.opts.Keys.NewTx()
		for cursor := uint64(0); ; keys = nil {
			cursor = tx.ScanSlot(slot, cursor, inquiryKeys, func(key []byte, _ value.Kind) { keys = append(keys, bytes.Clone(key)) })
			if !yield(keys) || cursor == 0 {
				return
			}
		}
	}
}

// yieldTo deletes those of the keys that the target has.
func (m *Mover) yieldTo(target topology.ShardID, slot slots.Slot, keys [][]byte, tenure uint64) error {
	answer, err := m.sendErrand(m.ctx, target, errand{Task: taskFindKeys, Slots: only(slot)}, keys...)
	if err != nil {
		return err
	}
	// A primary that has been replaced without knowing it cannot speak for its shard.
	state, err := m.opts.Agent.Propose(m.ctx, topology.Barrier{})
	if err != nil {
		return err
	}
	if state.Shards[target].Epoch != answer.Epoch {
		return errFailover
	}
	var found [][]byte
	for _, place := range answer.Found {
		if place < 0 || place >= len(keys) {
			return fmt.Errorf("the target found key %d of %d", place, len(keys))
		}
		found = append(found, keys[place])
	}
	if len(found) == 0 {
		return nil
	}
	tx := m.opts.Keys.NewTx()
	if err := tx.Begin(m.ctx, &keyspace.Scope{Keys: found, Writes: true, Long: true}); err != nil {
		return err
	}
	defer tx.End()
	if view := m.opts.Agent.View(); !view.Leading || m.opts.Replication.Gate().Tenure() != tenure || view.Migrating[slot] != target {
		return errors.New("the move has changed meanwhile")
	}
	for _, key := range found {
		if tx.Delete(key, keyspace.Unlink) {
			tx.Changed(key, keyspace.ClassGeneric, "del")
			tx.Effect("UNLINK", 1).Bytes(key)
		}
	}
	tx.FlushCounts()
	return nil
}

// awaitCertainty waits a moment for the doubts about a slot to end.
func (m *Mover) awaitCertainty(ctx context.Context, slot slots.Slot) error {
	if m.doubts.about(m.opts.Agent.View(), slot) == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, min(m.nodeTimeout(), time.Second))
	defer cancel()
	for {
		changed := m.doubts.nextChange()
		if m.doubts.about(m.opts.Agent.View(), slot) == nil {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return errInDoubt(slot)
		}
	}
}

// findKeys is the target's side. Its answer is as safe as the reply to a MIGRATE.
func (m *Mover) findKeys(ctx context.Context, slot slots.Slot, keys [][]byte) (found []int, err error) {
	tenure := m.opts.Replication.Gate().Tenure()
	held, err := m.holdSlots(ctx, only(slot))
	if err != nil {
		return nil, err
	}
	m.barred.set(slot, m.opts.Commands.NewestClientID())
	view := m.opts.Agent.View()
	areCopies := view.HasOnlyCopies(view.Shard.ID, slot) || m.opts.Keys.Staging().Has(slot)
	for place, key := range keys {
		if areCopies || slots.ForKey(key) != slot {
			continue
		}
		if entry := held.Peek(key); entry.Exists() {
			found = append(found, place)
		}
	}
	held.End()
	if len(found) > 0 {
		if err := m.opts.FlushAOF(ctx); err != nil {
			return nil, err
		}
	}
	if err := m.awaitSafe(ctx, tenure); err != nil {
		return nil, err
	}
	if m.opts.Replication.Gate().Tenure() != tenure {
		return nil, errChangingPrimary
	}
	return found, nil
}

// barredClients says, for each slot, up to which id connections may no longer deliver its keys.
type barredClients struct {
	// mu guards upTo. It may be taken under slot locks.
	mu   sync.Mutex
	upTo map[slots.Slot]uint64
}

func (b *barredClients) set(slot slots.Slot, clientID uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.upTo[slot] = max(b.upTo[slot], clientID)
}

func (b *barredClients) has(slot slots.Slot, clientID uint64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return clientID <= b.upTo[slot]
}
