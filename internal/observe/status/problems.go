package status

import (
	"fmt"
	"slices"
)

// Diagnose fills in Problems from the rest of the report, and adds the nodes' warnings.
func (r *Report) Diagnose() {
	r.Problems = r.problems()
	if n := len(r.Moves); n > 0 && r.Moves[n-1].State == "failed" {
		last := r.Moves[n-1]
		r.Problems = append(r.Problems, fmt.Sprintf("The latest move, from %s to %s, failed: %s.", last.From, last.To, last.Reason))
	}
	for shard, node := range r.Nodes() {
		if len(shard.Nodes) == 1 && shard.SlotCount > 0 {
			r.Warnings = append(r.Warnings, fmt.Sprintf("%[1]s has no replica, so nothing can take over its slots. "+
				"Start a node, and run sluice add-node --addr %[1]s --replica-of %[1]s --node NEW.", node.Addr))
		}
		if node.Reading != nil {
			for _, warning := range node.Reading.Warnings {
				r.Warnings = append(r.Warnings, node.Addr+" "+warning+".")
			}
		}
	}
}

func (r *Report) unownedProblem() string {
	if r.UnownedSlots == 1 {
		return "1 slot has no owner, so its keys cannot be used."
	}
	return fmt.Sprintf("%d slots have no owner, so their keys cannot be used.", r.UnownedSlots)
}

// problems returns what is wrong with the nodes and the slots, worst first.
func (r *Report) problems() []string {
	grave, lesser := []string{}, []string{}
	if r.UnownedSlots > 0 {
		grave = append(grave, r.unownedProblem())
	}
	nodes := 0
	for shard, node := range r.Nodes() {
		nodes++
		switch {
		case node.Down && node.Primary && shard.SlotCount > 0:
			grave = append(grave, fmt.Sprintf("%s is down, so %s not served. %s", node.Addr, shard.subject(), shard.outlook()))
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
		}
	}
	if r.IsCluster && r.Leader == "" && nodes > 1 {
		grave = append(grave, "Raft has no leader, so no failover or move can happen until most of the voters reach each other.")
	}
	return append(grave, lesser...)
}

// subject begins a clause about the shard's slots.
func (s *Shard) subject() string {
	if s.SlotCount == 1 {
		return "its slot is"
	}
	return fmt.Sprintf("its %d slots are", s.SlotCount)
}

// outlook says what will become of a shard whose primary is down.
func (s *Shard) outlook() string {
	if slices.ContainsFunc(s.Nodes[1:], func(n Node) bool { return n.InSync && !n.Down }) {
		return "A replica has all its writes and can take over."
	}
	return "No live replica has all its writes, so the shard waits for it to return. If it never will, CLUSTER FAILOVER TAKEOVER on a replica accepts the loss."
}
