package migration

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
)

// hideCopies hides the slots of which the cluster says that this node has only copies.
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

// verdict is what a primary has to do with its copies.
type verdict struct {
	publish, drop slots.Set
	// index is that of the cluster state which says so.
	index uint64
}

// judge has nothing for a replica, which follows the log. Outside a cluster, a node owns every slot.
func (m *Mover) judge() (v verdict) {
	partial, whole := m.opts.Keys.Staging().Sets()
	if m.opts.Agent == nil {
		if m.opts.Keys.IsFollower() {
			return verdict{}
		}
		return verdict{publish: whole, drop: partial}
	}
	if view := m.opts.Agent.View(); view.Leading {
		v.publish, v.drop = view.JudgeCopies(view.Shard.ID, partial, whole)
		v.index = view.Index
	}
	return v
}

// sweep deals with the copies that no attempt is working on: those of a move that has
// ended, and any that a restart or a failover has brought back.
func (m *Mover) sweep() {
	if err := m.tidy(m.ctx, slots.Every()); err != nil && m.ctx.Err() == nil {
		m.opts.Logger.Error("cannot deal with the keys of slots that have moved", "error", err)
	}
}

// tidy carries out the verdict on some slots. It drops nothing under an attempt, which
// may store more until it has ended.
func (m *Mover) tidy(ctx context.Context, within slots.Set) error {
	v := m.judge()
	if m.opts.Agent != nil && !v.publish.IsEmpty() {
		m.hideCopies() // so that the keys are counted as soon as they are served
	}
	for _, set := range []slots.Set{v.publish, v.drop.Minus(m.beingImported())} {
		due := m.occupied(set.Intersect(within))
		err := m.whileHolding(ctx, due, func(tx *keyspace.Tx) error {
			m.tidyHeld(tx, due)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// tidyHeld judges only now that the slots are held: whatever changes their standing
// later has to wait for tx. It logs one record at most, since a transaction in the log
// cannot be replayed with two sets of slots.
func (m *Mover) tidyHeld(tx *keyspace.Tx, held slots.Set) {
	v := m.judge()
	if publish := v.publish.Intersect(held); !publish.IsEmpty() {
		m.logStage(tx, stagePublish, publish)
	} else {
		m.dropHeld(tx, v.drop.Intersect(held), v.index)
	}
}

// tidyUnlessPaused is for the two sides of a handover, which hold their slots without
// having waited for a pause of writes. What it leaves, the sweep does.
func (m *Mover) tidyUnlessPaused(tx *keyspace.Tx, held slots.Set) {
	// In this order, a pause either waits for the change or prevents it.
	tx.WillChangeMore()
	if !m.opts.Keys.WritesPaused() {
		m.tidyHeld(tx, held)
	}
}

func (m *Mover) dropHeld(tx *keyspace.Tx, dropped slots.Set, index uint64) {
	if dropped.IsEmpty() {
		return
	}
	partial, _ := m.opts.Keys.Staging().Sets()
	if own := partial.Intersect(dropped).Intersect(m.ownSlots()); !own.IsEmpty() {
		m.opts.Logger.Warn("this node's data is from before a move had brought all keys of some slots; those slots start empty", "slots", own.String())
	}
	m.keepFromRedis(tx)
	keys := tx.DropSlots(dropped)
	tx.Effect(dropCommand, 2).String(dropped.String()).Int(int64(index))
	tx.FlushCounts()
	m.opts.Logger.Debug("dropped copies of slots", "slots", dropped.Len(), "keys", keys)
}

func (m *Mover) ownSlots() slots.Set {
	if m.opts.Agent == nil {
		return slots.Every()
	}
	return m.opts.Agent.View().Slots
}

// Settle returns once no earlier job can touch this node's keys of a slot. Call it
// before the slot starts to arrive key by key.
func (m *Mover) Settle(ctx context.Context, slot slots.Slot) error { return m.settle(ctx, only(slot)) }

func (m *Mover) settle(ctx context.Context, set slots.Set) error {
	if err := m.checkMayDrop(ctx, set); err != nil {
		return err
	}
	set = set.Intersect(m.judge().drop)
	if set.IsEmpty() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, m.patience())
	defer cancel()
	tenure := m.opts.Replication.Gate().Tenure()
	err := m.awaitAttempts(ctx, func() bool { return !m.busyLocked(set) })
	if err == nil {
		err = m.tidy(ctx, set)
	}
	if err == nil {
		err = m.awaitSafe(ctx, tenure)
	}
	if err != nil {
		return errUncleaned(set, err)
	}
	return nil
}

// checkMayDrop fails if the node may have copies of the slots and does not lead, so that it
// cannot drop them. They would count as data once it did lead.
func (m *Mover) checkMayDrop(ctx context.Context, set slots.Set) error {
	agent := m.opts.Agent
	if agent == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, agent.Patience())
	defer cancel()
	// Just after a restart, the view may be from before the move.
	view, _ := agent.Await(ctx, func(v *cluster.View) bool { return v.Current || v.Shard.ID == "" })
	switch {
	case !view.Current && view.Shard.ID != "":
		return topology.ErrNoMajority
	case !view.Leading && !view.Leftovers(view.Shard.ID).Intersect(set).IsEmpty():
		return errUncleaned(set, errors.New("this node is not serving as a master"))
	}
	return nil
}

func errUncleaned(set slots.Set, cause error) error {
	return fmt.Errorf("an earlier move of slots %s is not cleaned up yet: %w", set, cause)
}

// occupied returns those of the slots that are staged, or in which this node stores anything.
func (m *Mover) occupied(set slots.Set) (found slots.Set) {
	staging := m.opts.Keys.Staging()
	for slot := range set.All() {
		if _, bytes := m.opts.Keys.SlotStats(slot); bytes > 0 || staging.Has(slot) {
			found.Add(slot)
		}
	}
	return found
}

// whileHolding runs change with some slots held for writing, unless there are none.
func (m *Mover) whileHolding(ctx context.Context, set slots.Set, change func(*keyspace.Tx) error) error {
	if set.IsEmpty() {
		return nil
	}
	tx := m.opts.Keys.NewTx()
	if err := tx.Begin(ctx, &keyspace.Scope{Slots: &set, Writes: true}); err != nil {
		return err
	}
	defer tx.End()
	return change(tx)
}

// awaitSafe returns once the log so far is as safe as an acknowledged write.
func (m *Mover) awaitSafe(ctx context.Context, tenure uint64) error {
	node, outcome := m.opts.Replication, make(chan error, 1)
	end := node.Log().End()
	// The gate cannot be interrupted, but it bounds its own waits.
	go func() { outcome <- node.Gate().Wait(tenure, end) }()
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func only(slot slots.Slot) slots.Set { return slots.SetOf(slots.Range{First: slot, Last: slot}) }

// atLevel2 reports whether every node knows staging records, errands and Release.
func atLevel2(view *cluster.View) bool { return view.Level >= topology.Level2 }
