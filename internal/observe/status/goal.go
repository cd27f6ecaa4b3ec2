package status

import "slices"

// Goal is a state of a cluster that a script can wait for.
type Goal string

// The goals.
const (
	// Well: no problem is left, other than a move that has failed, and no move runs.
	Well Goal = "well"
	// Serving: every slot has a primary that serves it.
	Serving Goal = "serving"
	// MovesEnded: no move runs.
	MovesEnded Goal = "moves"
)

// Goals lists them all.
var Goals = []Goal{Well, Serving, MovesEnded}

// Lacks says what keeps the cluster from a goal. It is empty once that is reached.
func (r *Report) Lacks(goal Goal) (lacks []string) {
	switch goal {
	case Well:
		lacks = r.problems()
	case Serving:
		lacks = r.unserved()
	case MovesEnded:
	}
	for _, move := range r.Moves {
		if move.Running() && goal != Serving {
			lacks = append(lacks, "The move of "+SlotText(move.Slots, move.SlotCount)+" from "+move.From+" to "+move.To+" is running.")
		}
	}
	return lacks
}

func (r *Report) unserved() (lacks []string) {
	if r.UnownedSlots > 0 {
		lacks = append(lacks, r.unownedProblem())
	}
	for _, shard := range r.Shards {
		if shard.SlotCount > 0 || !r.IsCluster {
			lacks = append(lacks, shard.Nodes[0].lacks()...)
		}
	}
	return lacks
}

// NodeLacks says what keeps the node with that id or address from being a working member.
func (r *Report) NodeLacks(name string) []string {
	for _, node := range r.Nodes() {
		if slices.Contains([]string{node.ID, node.Addr, node.ExternalAddr}, name) {
			return node.lacks()
		}
	}
	return []string{name + " is not a node of the cluster."}
}

func (n *Node) lacks() (lacks []string) {
	switch {
	case n.Down || n.Reading == nil:
		return []string{n.Addr + " does not answer."}
	case !n.InSync:
		return []string{n.Addr + " is not in sync."}
	}
	for _, trouble := range n.Reading.Troubles {
		lacks = append(lacks, n.Addr+" "+trouble+".")
	}
	return lacks
}
