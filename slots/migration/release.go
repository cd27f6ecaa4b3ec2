package migration

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

// This file is how a primary lets go of slots outside a job: it holds their requests from
// before it proposes the change until it knows the outcome.

var errChangingPrimary = errors.New("the shard is changing its primary")

func errOccupied(slot slots.Slot) error {
	return topology.Refusal(fmt.Sprintf("Can't assign hashslot %d to a different node while I still hold keys for this hash slot.", slot))
}

// release gives slots to a primary, or to nobody if to is empty. Only a slot that has no
// keys here can be given to a primary, and only one at a time.
func (m *Mover) release(ctx context.Context, set slots.Set, to topology.NodeID) error {
	if err := m.prepareRelease(ctx, set, to); err != nil {
		return err
	}
	held, err := m.holdSlots(ctx, set)
	if err != nil {
		return err
	}
	entry, err := m.releaseEntry(held, set, to)
	if err != nil {
		held.End()
		return err
	}
	return m.commitHeld(ctx, held, entry)
}

// prepareRelease sees to it that no move key by key leaves a key on two nodes, or out of sight.
func (m *Mover) prepareRelease(ctx context.Context, set slots.Set, to topology.NodeID) error {
	for slot := range set.All() {
		if err := m.awaitCertainty(ctx, slot); err != nil {
			return err
		}
	}
	if to == "" {
		return m.recallImported(ctx, set)
	}
	slot := set.Ranges()[0].First
	if view := m.opts.Agent.View(); view.Slots.Has(slot) && !isVacant(m.opts.Keys.NewTx(), slot) {
		return errOccupied(slot) // before the move's target is told to stop for nothing
	}
	return m.recallSlot(ctx, slot, to)
}

// recallImported comes before slots lose their owner and with it the marks that lead to their
// moved keys. It passes over a target that has ended its import, as redis-cli --cluster fix
// has it do in order to make it the owner.
func (m *Mover) recallImported(ctx context.Context, set slots.Set) error {
	view := m.opts.Agent.View()
	for slot, target := range view.Migrating {
		if set.Has(slot) && view.Importing[slot].Target == target {
			if err := m.recallSlot(ctx, slot, view.Self); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *Mover) holdSlots(ctx context.Context, set slots.Set) (*keyspace.Tx, error) {
	ctx, cancel := context.WithTimeout(ctx, m.opts.Agent.Patience())
	defer cancel()
	held := m.opts.Keys.NewTx()
	if err := held.Begin(ctx, &keyspace.Scope{Slots: &set}); err != nil {
		return nil, fmt.Errorf("a command is still running in slots %s: %w", set, err)
	}
	return held, nil
}

func (m *Mover) releaseEntry(held *keyspace.Tx, set slots.Set, to topology.NodeID) (topology.Entry, error) {
	view, slot := m.opts.Agent.View(), set.Ranges()[0].First
	switch {
	case to != "" && !view.Slots.Has(slot):
		return topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotNode, Peer: to}, nil
	case !view.Leading:
		return nil, errChangingPrimary
	case to != "" && !isVacant(held, slot):
		return nil, errOccupied(slot)
	case !atLevel2(view):
		return topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotRelease, Peer: to}, nil
	}
	for slot := range set.All() {
		if m.doubts.about(view, slot) != nil {
			return nil, errInDoubt(slot)
		}
	}
	// Once the slots are not its own, this node would drop a copy that it has yet to publish.
	if _, whole := m.opts.Keys.Staging().Sets(); !whole.Intersect(set).IsEmpty() {
		return nil, fmt.Errorf("slots %s have only just arrived: try again", whole.Intersect(set))
	}
	return topology.Release{Shard: view.Shard.ID, Epoch: view.Shard.Epoch, Serial: view.Shard.Releases, Slots: set, To: to}, nil
}

// isVacant goes by what CLUSTER GETKEYSINSLOT shows, which leaves out expired keys.
func isVacant(tx *keyspace.Tx, slot slots.Slot) bool {
	occupied := false
	for cursor := uint64(0); ; {
		cursor = tx.ScanSlot(slot, cursor, 1, func([]byte, value.Kind) { occupied = true })
		if occupied || cursor == 0 {
			return !occupied
		}
	}
}

// endImport takes this shard's mark off a slot in which it has no keys.
func (m *Mover) endImport(ctx context.Context, slot slots.Slot) error {
	held, err := m.holdSlots(ctx, only(slot))
	if err != nil {
		return err
	}
	view := m.opts.Agent.View()
	if !view.HasOnlyCopies(view.Shard.ID, slot) && !isVacant(held, slot) {
		held.End()
		return errors.New("this node has keys of that slot, which clients could no longer reach")
	}
	return m.commitHeld(ctx, held, topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotStable})
}

// commitHeld proposes an entry, and ends held once the outcome is known. That may be after
// it has returned topology.ErrUnknown.
func (m *Mover) commitHeld(ctx context.Context, held *keyspace.Tx, entry topology.Entry) error {
	outcome := make(chan error, 1)
	m.work.Go(func() {
		defer held.End()
		err := m.proposeInTurn(&entry)
		outcome <- err
		if errors.Is(err, topology.ErrUnknown) {
			m.learnOutcome(entry)
		}
	})
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return topology.ErrUnknown
	}
}

// proposeInTurn renumbers a Release for as long as others of the shard get in before it.
func (m *Mover) proposeInTurn(entry *topology.Entry) error {
	for {
		state, err := m.opts.Agent.Propose(m.ctx, *entry)
		release, isRelease := (*entry).(topology.Release)
		if !isRelease || !errors.Is(err, topology.ErrReleaseOvertaken) {
			return err
		}
		release.Serial = state.Shards[release.Shard].Releases
		*entry = release
	}
}

// learnOutcome repeats an entry whose fate is unknown until the cluster has decided on
// it, or no client is left to serve.
func (m *Mover) learnOutcome(entry topology.Entry) {
	m.opts.Logger.Warn("holding a slot until the cluster tells whether it has changed hands")
	for tick.Sleep(m.ctx, retryInterval) {
		if err := m.proposeInTurn(&entry); err == nil || errors.As(err, new(topology.Refusal)) {
			return
		}
	}
	<-m.closed
}
