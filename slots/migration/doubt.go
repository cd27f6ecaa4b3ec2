package migration

import (
	"context"
	"maps"
	"sync"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// maxDoubtfulKeys is how many keys of a slot are in doubt by name. Beyond it, all are.
const maxDoubtfulKeys = 1024

// doubt is the keys of a migrating slot that the target may have too, now or later. They
// take no writes here, so whatever copy the target has is at least as new. It is immutable.
type doubt struct {
	// names is nil if every key is in doubt.
	names map[string]struct{}
}

// covers reports whether any of the keys is in doubt. d may be nil.
func (d *doubt) covers(keys [][]byte) bool {
	if d == nil || d.names == nil {
		return d != nil
	}
	for _, key := range keys {
		if _, found := d.names[string(key)]; found {
			return true
		}
	}
	return false
}

// doubts is a primary's doubts about its slots. Nothing needs to be stored or replicated:
// a primary begins its epoch in doubt about every slot that was migrating by then.
type doubts struct {
	// mu guards the rest. It may be taken under slot locks.
	mu sync.Mutex
	// cluster and epoch are those that bySlot is about.
	cluster topology.ClusterID
	epoch   uint64
	bySlot  map[slots.Slot]*doubt
	// changed is closed and replaced when a doubt comes or goes.
	changed chan struct{}
	// round counts the times that a target has been told to refuse the open connections.
	round uint64
}

// enterEpochLocked notes a new epoch, and reports whether this node leads in the view.
func (ds *doubts) enterEpochLocked(view *cluster.View) bool {
	if view.Leading && (view.Cluster != ds.cluster || view.Shard.Epoch > ds.epoch) {
		ds.cluster, ds.epoch = view.Cluster, view.Shard.Epoch
		clear(ds.bySlot)
		for slot := range view.Migrating {
			if view.Slots.Has(slot) && atLevel2(view) {
				ds.bySlot[slot] = &doubt{}
			}
		}
		ds.round++
	}
	return view.Leading
}

// about returns the doubt about a slot, or nil.
func (ds *doubts) about(view *cluster.View, slot slots.Slot) *doubt {
	if view.Migrating[slot] == "" {
		return nil
	}
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if !ds.enterEpochLocked(view) {
		return nil
	}
	return ds.bySlot[slot]
}

// list returns all doubts.
func (ds *doubts) list(view *cluster.View) map[slots.Slot]*doubt {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if !ds.enterEpochLocked(view) {
		return nil
	}
	return maps.Clone(ds.bySlot)
}

func (ds *doubts) add(view *cluster.View, slot slots.Slot, keys [][]byte) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	ds.enterEpochLocked(view)
	before, next := ds.bySlot[slot], &doubt{}
	if before == nil {
		before = &doubt{names: map[string]struct{}{}}
	}
	if before.names != nil && len(before.names)+len(keys) <= maxDoubtfulKeys {
		next.names = maps.Clone(before.names)
		for _, key := range keys {
			next.names[string(key)] = struct{}{}
		}
	}
	ds.bySlot[slot] = next
	ds.announceLocked()
}

// remove ends a doubt, unless it has grown meanwhile.
func (ds *doubts) remove(slot slots.Slot, d *doubt) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if ds.bySlot[slot] == d {
		delete(ds.bySlot, slot)
	}
	ds.round++
	ds.announceLocked()
}

func (ds *doubts) announceLocked() {
	close(ds.changed)
	ds.changed = make(chan struct{})
}

func (ds *doubts) nextChange() <-chan struct{} {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	return ds.changed
}

// MovesKeyByKey reports whether a slot is migrating from this node, under rules by which
// MIGRATE must report the keys that it may have left on both sides to Doubt.
func (m *Mover) MovesKeyByKey(slot slots.Slot) bool {
	if m.opts.Agent == nil {
		return false
	}
	view := m.opts.Agent.View()
	return atLevel2(view) && view.Slots.Has(slot) && view.Migrating[slot] != ""
}

// Doubt stops writes to keys of a migrating slot until its target has said whether it has
// them. The caller holds the keys.
func (m *Mover) Doubt(slot slots.Slot, keys [][]byte) {
	if len(keys) > 0 {
		m.doubts.add(m.opts.Agent.View(), slot, keys)
	}
}

// ConnectionRound changes when a target may have begun to refuse MIGRATE's open connections.
func (m *Mover) ConnectionRound() uint64 {
	m.doubts.mu.Lock()
	defer m.doubts.mu.Unlock()
	return m.doubts.round
}

// ConfirmLead returns once this node is known to have been the primary after the call, and
// what it has logged cannot be lost. A connection that was open before is then among those
// which a target shuts out when the next primary asks it about the slot.
func (m *Mover) ConfirmLead(ctx context.Context) error {
	gate := m.opts.Replication.Gate()
	tenure := gate.Tenure()
	if !m.opts.Agent.View().Leading {
		return errChangingPrimary
	}
	return m.awaitSafe(ctx, tenure)
}
