package reshard

import (
	"context"
	"slices"
)

// Succession says who is to lead a shard. One field is set, to any name of a node.
type Succession struct {
	// To is to be the primary, and From is not to be.
	To, From string
	// Swap is From if that node is the primary, and otherwise To.
	Swap string
}

// PlanFailover plans to change a shard's primary with no loss. It settles what Swap means,
// so that planning again does not undo the change.
func (c *Cluster) PlanFailover(ctx context.Context, s *Succession) (Plan, error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return Plan{}, err
	}
	name := s.To + s.From + s.Swap
	node, shard := c.member(ctx, layout, name)
	if shard == nil {
		return Plan{}, refuse("%s is not a node of the cluster", name)
	}
	leads := node == shard.Primary
	if s.Swap != "" {
		if *s = (Succession{To: name}); leads {
			*s = Succession{From: name}
		}
	}
	if s.To != "" && node.Down {
		return Plan{}, refuse("%s is down", name)
	}
	if leads == (s.To != "") {
		return Plan{}, nil
	}
	candidates := []Node{node}
	if leads {
		candidates = shard.Replicas
	}
	// One that is not in sync may be about to be. If not, it refuses.
	heir := slices.IndexFunc(candidates, func(n Node) bool { return n.Online })
	if heir < 0 {
		heir = slices.IndexFunc(candidates, func(n Node) bool { return !n.Down })
	}
	if heir < 0 {
		return Plan{}, refuse("%s has no replica that is up", name)
	}
	return Plan{Steps: []Step{{Action: actionFailover, Node: candidates[heir], Primary: &shard.Primary}}}, nil
}

func (c *Cluster) failOver(ctx context.Context, heir, old Node, others []Node) error {
	args := []any{"CLUSTER", "FAILOVER"}
	if old.Down {
		args = append(args, "FORCE") // which still needs the heir to be in sync
	}
	if err := c.do(ctx, changeTimeout, heir.Addr, args...).Err(); err != nil {
		return asRefusal(err)
	}
	return c.awaitLayouts(ctx, append(others, heir), "the new primary", func(layout Layout) bool {
		_, shard := layout.find(old.ID)
		return shard == nil || shard.Primary.ID != old.ID
	})
}
