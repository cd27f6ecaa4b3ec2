package cluster

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// crashes remembers whose ports have refused a connection of late.
type crashes struct {
	mu           sync.Mutex
	refusedAt    map[topology.NodeID]time.Time
	campaignedAt time.Time
}

// refused hears from the bus that a node's process is gone. If Raft's leader is
// among the gone, the first surviving voter holds an election without waiting
// for Raft to miss it. Only one does, so that they do not split the vote.
func (a *Agent) refused(id topology.NodeID) {
	a.driver.refused(id)
	group := a.group.Load()
	if group == nil {
		return
	}
	c, now, memory := &a.crashes, time.Now(), a.nodeTimeout()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refusedAt == nil {
		c.refusedAt = map[topology.NodeID]time.Time{}
	}
	c.refusedAt[id] = now
	maps.DeleteFunc(c.refusedAt, func(_ topology.NodeID, at time.Time) bool { return now.Sub(at) > memory/4 })
	if c.refusedAt[group.Leader()].IsZero() || now.Sub(c.campaignedAt) < memory {
		return
	}
	survivors := slices.DeleteFunc(group.Voters(), func(id topology.NodeID) bool { return !c.refusedAt[id].IsZero() || a.IsDown(id) })
	if slices.Index(survivors, a.View().Self) == 0 {
		c.campaignedAt = now
		group.Campaign()
	}
}
