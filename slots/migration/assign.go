package migration

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// releaseKind carries one releaseRequest to a slot's owner, and its answer.
const releaseKind bus.Kind = "slot-release"

type releaseRequest struct {
	Slot slots.Slot
	To   topology.NodeID
}

type releaseAnswer struct {
	Failure string `json:",omitempty"`
	// Index is that of a cluster state in which the slot has its new owner.
	Index uint64
}

// Assign gives a slot to a primary without moving any key, as CLUSTER SETSLOT NODE
// does. Only the owner knows that no key would be left behind, so it decides.
func (m *Mover) Assign(ctx context.Context, slot slots.Slot, to topology.NodeID) error {
	if err := m.prepareHeir(ctx, slot, to); err != nil {
		return err
	}
	view := m.opts.Agent.View()
	if !needsRelease(view, slot, to) {
		// Naming the owner ends its mark, unless another shard is importing the slot.
		if _, importing := view.Importing[slot]; !importing {
			if err := m.recallSlot(ctx, slot, to); err != nil {
				return err
			}
		}
		_, err := m.opts.Agent.Propose(ctx, topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotNode, Peer: to})
		// A refusal may show that the view was out of date.
		if view = m.opts.Agent.View(); !errors.As(err, new(topology.Refusal)) || !needsRelease(view, slot, to) {
			return err
		}
	}
	if view.Slots.Has(slot) {
		return m.release(ctx, only(slot), to)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*m.opts.Agent.Patience())
	defer cancel()
	owner := view.PrimaryOf(view.Owners.Owner(slot)).ID
	answer, err := m.askOwner(ctx, owner, releaseRequest{slot, to})
	switch {
	case err != nil:
		return fmt.Errorf("node %s owns slot %d and may still hold keys for it, but does not answer (%w); to give those keys up, use CLUSTER DELSLOTS with FORCE first", owner, slot, err)
	case answer.Failure != "":
		return fmt.Errorf("node %s owns slot %d, and answers: %s", owner, slot, answer.Failure)
	}
	_, err = m.opts.Agent.Await(ctx, func(v *cluster.View) bool { return v.Index >= answer.Index })
	return err
}

// prepareHeir has a primary drop any copies that it has of a slot, which would otherwise
// turn into data when it gets the slot.
func (m *Mover) prepareHeir(ctx context.Context, slot slots.Slot, heir topology.NodeID) error {
	view := m.opts.Agent.View()
	if heir == view.Self {
		return m.Settle(ctx, slot)
	}
	shard := view.Nodes[heir].Shard
	if leftovers := view.Leftovers(shard); !leftovers.Has(slot) || !view.IsPrimary(heir) || !atLevel2(view) {
		return nil
	}
	if _, err := m.sendErrand(ctx, shard, errand{Task: taskSettle, Slots: only(slot)}); err != nil {
		return fmt.Errorf("an earlier move may have left copies of slot %d behind: %w", slot, err)
	}
	return nil
}

// recallSlot comes before a migrating slot's clients are sent to another primary than
// the move's target, or kept by the owner. That target must have no key of the slot.
func (m *Mover) recallSlot(ctx context.Context, slot slots.Slot, to topology.NodeID) error {
	view := m.opts.Agent.View()
	target := view.Migrating[slot]
	if target == "" || target == view.Nodes[to].Shard || target == view.Owners.Owner(slot) || !view.IsPrimary(to) || !atLevel2(view) {
		return nil
	}
	if _, err := m.sendErrand(ctx, target, errand{Task: taskEndImport, Slots: only(slot)}); err != nil {
		return fmt.Errorf("slot %d is half-way to another shard, and %w; finish that move or, to leave its keys behind, "+
			"send the owner CLUSTER SETSLOT %d STABLE FORCE", slot, err, slot)
	}
	return nil
}

// Mark sets or clears this shard's mark on a slot, as the other forms of CLUSTER SETSLOT
// do. Only by force does an owner stop sending clients to a target that has keys.
func (m *Mover) Mark(ctx context.Context, entry topology.SetSlot, force bool) (err error) {
	view := m.opts.Agent.View()
	m.doubts.list(view) // so that a mark from now on is not taken for one of an earlier epoch
	switch {
	case entry.Action == topology.SlotImporting:
		err = m.Settle(ctx, entry.Slot)
	case view.Slots.Has(entry.Slot) && !force:
		err = m.recallSlot(ctx, entry.Slot, cmp.Or(entry.Peer, view.Self))
	}
	if err == nil {
		_, err = m.opts.Agent.Propose(ctx, entry)
	}
	return err
}

// Adopt gives this node slots that have no owner, as CLUSTER ADDSLOTS does.
func (m *Mover) Adopt(ctx context.Context, set slots.Set) error {
	if err := m.settle(ctx, set); err != nil {
		return err
	}
	_, err := m.opts.Agent.Propose(ctx, topology.AddSlots{Node: m.opts.Agent.View().Self, Slots: set})
	return err
}

// Unassign leaves slots without an owner, as CLUSTER DELSLOTS does. Unless it is forced,
// each owner has to let go, one after the other.
func (m *Mover) Unassign(ctx context.Context, set slots.Set, force bool) error {
	view := m.opts.Agent.View()
	if force || !atLevel2(view) {
		_, err := m.opts.Agent.Propose(ctx, topology.DeleteSlots{Slots: set})
		return err
	}
	for _, shard := range slices.Sorted(maps.Keys(view.Shards)) {
		owned := view.Owners.Of(shard).Intersect(set)
		if owned.IsEmpty() {
			continue
		}
		_, err := m.sendErrand(ctx, shard, errand{Task: taskUnassign, Slots: owned})
		if errors.Is(err, errSilent) {
			return fmt.Errorf("the owner of slots %s may still be serving them: %w; if it is gone for good, add FORCE", owned, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func needsRelease(view *cluster.View, slot slots.Slot, to topology.NodeID) bool {
	owner := view.Owners.Owner(slot)
	return owner != "" && view.IsPrimary(to) && owner != view.Nodes[to].Shard
}

func (m *Mover) askOwner(ctx context.Context, owner topology.NodeID, request releaseRequest) (releaseAnswer, error) {
	conn, answer, err := exchange[releaseAnswer](ctx, m.opts.Agent.Bus(), owner, releaseKind, request)
	if err == nil {
		conn.Close()
	}
	return answer, err
}

func (m *Mover) acceptRelease(conn *bus.Conn) {
	ctx, cancel := context.WithTimeout(conn.Context(), m.opts.Agent.Patience())
	defer cancel()
	request, err := bus.ReadJSON[releaseRequest](patientReader{ctx, conn, m.silenceLimit})
	if err != nil || request.Slot >= slots.Count {
		return
	}
	var answer releaseAnswer
	if err := m.release(ctx, only(request.Slot), request.To); err != nil {
		answer.Failure = err.Error()
	}
	answer.Index = m.opts.Agent.View().Index
	_ = bus.WriteJSON(conn, answer) // the other side reports the silence
}
