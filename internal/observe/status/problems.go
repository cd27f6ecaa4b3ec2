package status

import (
	"fmt"
	"slices"
)

// Diagnose fills in Problems from the rest of the report, and adds the nodes' warnings.
func (r *Report) Diagnose() {
	grave, lesser := []string{}, []string{}
	if r.UnownedSlots > 0 {
		grave = append(grave, fmt.Sprintf("%d slots have no owner, so their keys cannot be used.", r.UnownedSlots))
	}
	nodes := 0
	for shard, node := range r.Nodes() {
		nodes++
		switch {
		case node.Down && node.Primary && shard.SlotCount > 0:
			grave = append(grave, fmt.Sprintf("%s is down, so its %d slots are not served. %s", node.Addr, shard.SlotCount, shard.outlook()))
		case node.Down:
			lesser = append(lesser, node.Addr+" is down.")
		case node.Reading == nil && r.IsCluster:
			lesser = append(lesser, fmt.Sprintf("%s does not answer %s.", node.Addr, r.From))
		case !node.InSync && !node.Primary && r.IsCluster:
			lesser = append(lesser, node.Addr+" is not in sync, so it could not take over.")
		}
		if node.Reading != nil {
			for _, trouble := range node.Reading.Troubles {
				grave = append(grave, node.Addr+" "+trouble+".")
			}
			for _, warning := range node.Reading.Warnings {
				r.Warnings = append(r.Warnings, node.Addr+" "+warning+".")
			}
		}
	}
	if r.IsCluster && r.Leader == "" && nodes > 1 {
		grave = append(grave, "Raft has no leader, so no failover or move can happen until most of the voters reach each other.")
	}
	if n := len(r.Moves); n > 0 && r.Moves[n-1].State == "failed" {
		last := r.Moves[n-1]
		lesser = append(lesser, fmt.Sprintf("The latest move, from %s to %s, failed: %s.", last.From, last.To, last.Reason))
	}
	r.Problems = append(grave, lesser...)
}

// outlook says what will become of a shard whose primary is down.
func (s *Shard) outlook() string {
	if slices.ContainsFunc(s.Nodes[1:], func(n Node) bool { return n.InSync && !n.Down }) {
		return "A replica has all its writes and can take over."
	}
	return "No live replica has all its writes, so the shard waits for it to return. If it never will, CLUSTER FAILOVER TAKEOVER on a replica accepts the loss."
}
