package migration

import (
	"context"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
)

// hideCopies hides exactly the slots of which this node has only copies.
func (m *Mover) hideCopies() {
	m.mu.Lock()
	defer m.mu.Unlock()
	view := m.opts.Agent.View()
	copies := view.Copies[view.Shard.ID]
	if copies == m.hidden {
		return
	}
	m.opts.Keys.SetHidden(copies)
	if keys, _ := m.measure(m.hidden.Minus(copies)); keys > 0 {
		// Their snapshots left the hidden slots out.
		m.opts.Replication.ResyncStockReplicas()
	}
	m.hidden = copies
}

// sweep drops the copies that no job needs: those of a move that failed, and any
// that a restart or a failover has brought back. Replicas follow the log.
func (m *Mover) sweep(view *cluster.View) {
	if !view.Leading {
		return
	}
	if err := m.clear(m.ctx, view.Leftovers(view.Shard.ID), false); err != nil && m.ctx.Err() == nil {
		m.opts.Logger.Error("cannot drop the keys of slots that have moved", "error", err)
	}
}

// Settle returns once no earlier job can touch this node's keys of a slot. Call it
// before the slot starts to arrive key by key.
func (m *Mover) Settle(ctx context.Context, slot slots.Slot) error {
	only := slots.SetOf(slots.Range{First: slot, Last: slot})
	view := m.opts.Agent.View()
	if leftovers := view.Leftovers(view.Shard.ID); !leftovers.Has(slot) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, m.patience())
	defer cancel()
	if err := m.awaitAttempts(ctx, func() bool { return !m.busyLocked(only) }); err != nil {
		return err
	}
	if err := m.clear(ctx, only, false); err != nil {
		return err
	}
	node := m.opts.Replication
	return node.Gate().Wait(node.Gate().Tenure(), node.Log().End())
}

// occupied returns those of the slots in which this node stores anything.
func (m *Mover) occupied(set slots.Set) (found slots.Set) {
	for slot := range set.All() {
		if _, bytes := m.opts.Keys.SlotStats(slot); bytes > 0 {
			found.Add(slot)
		}
	}
	return found
}

// clear is dropCopies for a caller that does not hold the slots.
func (m *Mover) clear(ctx context.Context, set slots.Set, staged bool) error {
	occupied := m.occupied(set)
	if occupied.IsEmpty() {
		return nil
	}
	tx := m.opts.Keys.NewTx()
	if err := tx.Begin(ctx, &keyspace.Scope{Slots: &occupied, Writes: true}); err != nil {
		return err
	}
	defer tx.End()
	m.dropCopies(tx, occupied, staged)
	return nil
}

// dropCopies drops those of the held slots that are leftovers or, if asked, staged.
// It looks only now that they are held: whatever turns them into real keys later
// has to wait for tx.
func (m *Mover) dropCopies(tx *keyspace.Tx, held slots.Set, staged bool) {
	view := m.opts.Agent.View()
	dropped := held.Intersect(view.Leftovers(view.Shard.ID))
	if staged {
		dropped = held.Intersect(view.Copies[view.Shard.ID])
	}
	if !view.Leading || dropped.IsEmpty() {
		return
	}
	m.opts.Replication.ResyncStockReplicas()
	keys := tx.DropSlots(dropped)
	tx.Effect(dropCommand, 2).String(dropped.String()).Int(int64(view.Index))
	tx.FlushCounts()
	m.opts.Logger.Debug("dropped copies of slots", "slots", dropped.Len(), "keys", keys)
}
