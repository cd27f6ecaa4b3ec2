package status

import (
	"fmt"
	"slices"
)

// Diagnose fills in Problems from the rest of the report.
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
	return "No live replica has all its writes, so the shard waits for it to return."
}

// Changes says in words how the layout of a cluster differs between two reports.
func Changes(old, next *Report) []string {
	var changes []string
	note := func(happened bool, format string, args ...any) {
		if happened {
			changes = append(changes, fmt.Sprintf(format, args...))
		}
	}
	before := map[string]*Node{}
	for _, node := range old.Nodes() {
		before[node.ID] = node
	}
	for shard, node := range next.Nodes() {
		was := before[node.ID]
		delete(before, node.ID)
		if note(was == nil, "%s joined", node.Addr); was == nil {
			continue
		}
		note(node.Down && !was.Down, "%s went down", node.Addr)
		note(!node.Down && was.Down, "%s is back", node.Addr)
		note(node.Primary && !was.Primary, "%s became a primary", node.Addr)
		note(!node.Primary && was.Primary, "%s became a replica of %s", node.Addr, shard.Nodes[0].Addr)
		note(!node.Primary && node.InSync && (!was.InSync || was.Primary), "%s is in sync", node.Addr)
		note(!node.Primary && !was.Primary && !node.InSync && was.InSync, "%s is no longer in sync", node.Addr)
	}
	for _, node := range old.Nodes() {
		note(before[node.ID] != nil, "%s was removed", node.Addr)
	}
	for _, move := range next.Moves {
		i := slices.IndexFunc(old.Moves, func(m Move) bool { return m.ID == move.ID })
		outcome := map[string]string{"running": "began", "success": "is done", "failed": "failed: " + move.Reason, "cancelled": "was cancelled"}
		note(i < 0 || old.Moves[i].State != move.State, "The move of %d slots from %s to %s %s", move.SlotCount, move.From, move.To, outcome[move.State])
	}
	note(next.Leader != old.Leader && next.Leader != "", "%s leads Raft", next.Leader)
	return changes
}
