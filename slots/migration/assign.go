package migration

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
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
	view := m.opts.Agent.View()
	if !needsRelease(view, slot, to) {
		_, err := m.opts.Agent.Propose(ctx, topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotNode, Peer: to})
		// A refusal may show that the view was out of date.
		if view = m.opts.Agent.View(); !errors.As(err, new(topology.Refusal)) || !needsRelease(view, slot, to) {
			return err
		}
	}
	if view.Slots.Has(slot) {
		return m.release(ctx, slot, to)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*m.opts.Agent.Patience())
	defer cancel()
	owner := view.PrimaryOf(view.Owners.Owner(slot)).ID
	answer, err := m.askOwner(ctx, owner, releaseRequest{slot, to})
	switch {
	case err != nil:
		return fmt.Errorf("node %s owns slot %d and may still hold keys for it, but does not answer (%w); to give those keys up, use CLUSTER DELSLOTS first", owner, slot, err)
	case answer.Failure != "":
		return fmt.Errorf("node %s owns slot %d, and answers: %s", owner, slot, answer.Failure)
	}
	_, err = m.opts.Agent.Await(ctx, func(v *cluster.View) bool { return v.Index >= answer.Index })
	return err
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
	if err := m.release(ctx, request.Slot, request.To); err != nil {
		answer.Failure = err.Error()
	}
	answer.Index = m.opts.Agent.View().Index
	_ = bus.WriteJSON(conn, answer) // the other side reports the silence
}

// release gives away a slot that has no keys here. The slot is held, so that it
// stays empty until it is another's.
func (m *Mover) release(ctx context.Context, slot slots.Slot, to topology.NodeID) error {
	only, held := slots.SetOf(slots.Range{First: slot, Last: slot}), m.opts.Keys.NewTx()
	if err := held.Begin(ctx, &keyspace.Scope{Slots: &only}); err != nil {
		return err
	}
	view := m.opts.Agent.View()
	entry := topology.SetSlot{Node: view.Self, Slot: slot, Action: topology.SlotNode, Peer: to}
	if view.Slots.Has(slot) {
		if err := checkVacant(held, view, slot); err != nil {
			held.End()
			return err
		}
		entry.Action = topology.SlotRelease
	}
	outcome := make(chan error, 1)
	m.work.Go(func() {
		defer held.End()
		_, err := m.opts.Agent.Propose(m.ctx, entry)
		if outcome <- err; errors.Is(err, topology.ErrUnknown) {
			m.resolve(entry)
		}
	})
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return topology.ErrUnknown
	}
}

// checkVacant goes by what CLUSTER GETKEYSINSLOT shows, which leaves out expired keys.
func checkVacant(held *keyspace.Tx, view *cluster.View, slot slots.Slot) error {
	if !view.Leading {
		return fmt.Errorf("the shard of slot %d is changing its primary", slot)
	}
	for cursor, occupied := uint64(0), false; ; {
		if cursor = held.ScanSlot(slot, cursor, 1, func([]byte, value.Kind) { occupied = true }); occupied {
			return topology.Refusal(fmt.Sprintf("Can't assign hashslot %d to a different node while I still hold keys for this hash slot.", slot))
		} else if cursor == 0 {
			return nil
		}
	}
}

// resolve repeats an entry whose fate is unknown until the cluster has decided on
// it, or no client is left to serve.
func (m *Mover) resolve(entry topology.SetSlot) {
	m.opts.Logger.Warn("holding a slot until the cluster tells whether it has changed hands", "slot", entry.Slot)
	for tick.Sleep(m.ctx, retryInterval) {
		if _, err := m.opts.Agent.Propose(m.ctx, entry); err == nil || errors.As(err, new(topology.Refusal)) {
			return
		}
	}
	<-m.closed
}
