package reshard

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
)

// Step is one change to the set of nodes.
type Step struct {
	// Action is "meet", "replicate" or "forget".
	Action string `json:"action"`
	Node   Node   `json:"node"`
	// Primary is whom Node is to replicate.
	Primary *Node `json:"primary,omitempty"`
	Done    bool  `json:"done"`
}

func (s *Step) String() string {
	switch s.Action {
	case "meet":
		return fmt.Sprintf("%s joins the cluster", s.Node.Addr)
	case "replicate":
		return fmt.Sprintf("%s becomes a replica of %s", s.Node.Addr, s.Primary.Addr)
	}
	return fmt.Sprintf("%s leaves the cluster", s.Node.Addr)
}

// PlanAddition plans to bring a running, empty node into the cluster: as a primary
// without slots, or as a replica in the shard of the node that replicaOf names.
func (c *Cluster) PlanAddition(ctx context.Context, addr, replicaOf string) ([]Step, error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return nil, err
	}
	id, err := c.do(ctx, queryTimeout, addr, "CLUSTER", "MYID").Text()
	if err != nil {
		return nil, asRefusal(err)
	}
	steps, newcomer := []Step{}, Node{ID: id, Addr: addr, Online: true}
	_, own := layout.find(id)
	if own == nil {
		if err := c.checkFresh(ctx, addr); err != nil {
			return nil, err
		}
		steps = append(steps, Step{Action: "meet", Node: newcomer})
	}
	if replicaOf == "" {
		return steps, nil
	}
	switch named, shard := c.member(ctx, layout, replicaOf); {
	case named.ID == id:
		return nil, refuse("%s cannot replicate itself", addr)
	case shard == nil:
		return nil, refuse("%s is not a node of the cluster", replicaOf)
	case shard == own:
		return steps, nil
	case own != nil && !own.Slots.IsEmpty():
		return nil, refuse("%s is in the cluster already, in a shard that has slots", addr)
	default:
		return append(steps, Step{Action: "replicate", Node: newcomer, Primary: &shard.Primary}), nil
	}
}

func (c *Cluster) checkFresh(ctx context.Context, addr string) error {
	alone, err := c.layoutAt(ctx, addr)
	if err != nil {
		return err
	}
	keys, err := c.do(ctx, queryTimeout, addr, "DBSIZE").Int64()
	switch {
	case err != nil:
		return err
	case len(alone.nodes()) != 1:
		return refuse("%s belongs to another cluster", addr)
	case keys > 0 || !alone[0].Slots.IsEmpty():
		return refuse("%s is not empty: it has %d keys and %d slots", addr, keys, alone[0].Slots.Len())
	}
	return nil
}

// PlanRemoval plans to take a node out of the cluster. If drain is set, a primary
// may have slots, and the moves that empty it come first.
func (c *Cluster) PlanRemoval(ctx context.Context, name string, drain bool) ([]Move, []Step, error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return nil, nil, err
	}
	moves := []Move{}
	node, shard := c.member(ctx, layout, name)
	switch {
	case shard == nil:
		return moves, []Step{}, nil
	case len(layout.nodes()) == 1:
		return nil, nil, refuse("%s is the only node of the cluster that %s is in", name, c.addr)
	case node != shard.Primary || shard.Slots.IsEmpty():
	case drain:
		moves, err = c.PlanDrain(ctx, node.ID, nil, BySlots)
	default:
		err = refuse("%s is a primary with %d slots: drain it, or fail over to a replica, first", name, shard.Slots.Len())
	}
	return moves, []Step{{Action: "forget", Node: node}}, err
}

// Take carries out a step, and returns once all nodes know.
func (c *Cluster) Take(ctx context.Context, step *Step) error {
	layout, err := c.Layout(ctx)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(layout.nodes(), func(n Node) bool { return n.ID == step.Node.ID || !n.Online })
	if len(others) == 0 {
		return refuse("no other node of the cluster is online")
	}
	switch step.Action {
	case "meet":
		err = c.meet(ctx, step.Node, others)
	case "replicate":
		err = c.replicate(ctx, step.Node, *step.Primary, others)
	default:
		err = c.forget(ctx, step.Node, others)
	}
	step.Done = err == nil
	return err
}

func (c *Cluster) meet(ctx context.Context, newcomer Node, members []Node) error {
	host, port, err := net.SplitHostPort(members[0].Addr)
	if err != nil {
		return err
	}
	busPort, err := c.busPort(ctx, members[0].Addr)
	if err != nil {
		return err
	}
	if err := c.do(ctx, changeTimeout, newcomer.Addr, "CLUSTER", "MEET", host, port, busPort).Err(); err != nil {
		return err
	}
	return c.awaitLayouts(ctx, append(members, newcomer), "the new node", func(layout Layout) bool {
		_, shard := layout.find(newcomer.ID)
		return shard != nil && len(layout.nodes()) > 1
	})
}

// busPort reads a node's own line of CLUSTER NODES: "id ip:port@bus,... flags".
func (c *Cluster) busPort(ctx context.Context, addr string) (string, error) {
	nodes, err := c.do(ctx, queryTimeout, addr, "CLUSTER", "NODES").Text()
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(nodes) {
		if fields := strings.Fields(line); len(fields) > 2 && strings.Contains(fields[2], "myself") {
			_, rest, _ := strings.Cut(fields[1], "@")
			port, _, _ := strings.Cut(rest, ",")
			return port, nil
		}
	}
	return "", fmt.Errorf("%s does not list itself", addr)
}

func (c *Cluster) replicate(ctx context.Context, replica, primary Node, members []Node) error {
	if err := c.do(ctx, changeTimeout, replica.Addr, "CLUSTER", "REPLICATE", primary.ID).Err(); err != nil {
		return err
	}
	return c.awaitLayouts(ctx, append(members, replica), "the new replica", func(layout Layout) bool {
		_, own := layout.find(replica.ID)
		_, wanted := layout.find(primary.ID)
		return own != nil && own == wanted
	})
}

func (c *Cluster) forget(ctx context.Context, node Node, members []Node) error {
	// A replica refuses to forget its own primary.
	_, shard := c.known.find(node.ID)
	asked := max(0, slices.IndexFunc(members, func(n Node) bool { return shard == nil || !slices.Contains(shard.Replicas, n) }))
	if err := c.do(ctx, changeTimeout, members[asked].Addr, "CLUSTER", "FORGET", node.ID).Err(); err != nil {
		return asRefusal(err)
	}
	return c.awaitLayouts(ctx, members, "the removal", func(layout Layout) bool {
		_, shard := layout.find(node.ID)
		return shard == nil
	})
}
