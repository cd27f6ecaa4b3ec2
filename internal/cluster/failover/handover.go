package failover

import (
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// handover is a primary's memory of planned changes of primary.
type handover struct {
	// paused is set while one is under way. Any open proposal may then be a promotion.
	paused   bool
	pausedAt Instant
	// notBefore lets clients be served between two attempts.
	notBefore Instant
}

// handOver runs a planned change of primary: pause, wait until the replicas
// have everything, then propose the heir. No lease has to run out, because this
// node serves nothing more unless the proposal has certainly failed.
func (m *Member) handOver(healthy map[topology.NodeID]topology.Boot, waitFor []topology.NodeID) topology.Entry {
	h, now, timing := &m.term.handover, m.seen.Now, m.seen.Timing
	heirs := m.heirs(healthy)
	if !h.paused {
		if len(heirs) > 0 && now >= h.notBefore && m.seen.CanDecide && !m.retired {
			h.paused, h.pausedAt = true, now
		}
		return nil
	}
	// The pause outlasts a replica that has failed unnoticed.
	if len(heirs) == 0 || now-h.pausedAt > 2*timing.NodeTimeout {
		if !m.proposal.open() {
			h.paused, h.notBefore = false, now+timing.NodeTimeout
		}
		return nil
	}
	end := m.seen.Position.Offset
	if !m.seen.Drained || slices.ContainsFunc(waitFor, func(id topology.NodeID) bool { return m.seen.Acked[id] < end }) {
		return nil
	}
	// An heir that has applied everything can serve at once, so it is worth a short wait.
	first := slices.IndexFunc(heirs, func(id topology.NodeID) bool { return m.seen.Applied[id] >= end })
	if first < 0 && now-h.pausedAt <= timing.Lease() {
		return nil
	}
	heir := heirs[max(first, 0)]
	// The others stay in sync, this node too, so the shard does not depend on the heir alone.
	keep := slices.DeleteFunc(slices.Sorted(maps.Keys(healthy)), func(id topology.NodeID) bool {
		return id == heir || id == m.id && m.sickness() != ""
	})
	return m.promote(heir, topology.InSync, keep)
}

// heirs returns the replicas that this primary would hand over to now.
func (m *Member) heirs(healthy map[topology.NodeID]topology.Boot) (ids []topology.NodeID) {
	for _, id := range m.mates {
		last := m.peers[id].last
		if _, isHealthy := healthy[id]; !isHealthy || !m.seen.State.IsInSync(id) {
			continue
		}
		if last.Request == Failover || !last.NeverPromote && (m.request == Leave || m.sickness() != "" && !last.Sick) {
			ids = append(ids, id)
		}
	}
	return ids
}
