package status

import (
	"fmt"
	"slices"
)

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
