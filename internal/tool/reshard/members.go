package reshard

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/words"
)

// Addition is a running, empty node that is to join a cluster.
type Addition struct {
	Addr string
	// ReplicaOf names any node of its shard. Without it, it is a primary with no slots.
	ReplicaOf string
	// DiscardKeys lets a node that was removed come back as a primary, though it still has keys.
	DiscardKeys bool
}

// PlanAddition plans to bring a node into the cluster.
func (c *Cluster) PlanAddition(ctx context.Context, a Addition) (plan Plan, err error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return plan, err
	}
	newcomer, err := c.identify(ctx, layout, a.Addr)
	if err != nil {
		return plan, err
	}
	_, own := layout.find(newcomer.ID)
	if own == nil {
		if plan.Steps, err = c.planEntry(ctx, newcomer, a.DiscardKeys || a.ReplicaOf != ""); err != nil {
			return Plan{}, err
		}
	}
	if a.ReplicaOf == "" {
		return plan, nil
	}
	switch named, shard := c.member(ctx, layout, a.ReplicaOf); {
	case named.ID == newcomer.ID:
		return Plan{}, refuse("%s cannot replicate itself", a.Addr)
	case shard == nil:
		return Plan{}, refuse("%s is not a node of the cluster", a.ReplicaOf)
	case shard == own:
	case own != nil && !own.Slots.IsEmpty():
		return Plan{}, refuse("%s is in the cluster already, in a shard that has slots", a.Addr)
	default:
		plan.Steps = append(plan.Steps, Step{Action: actionReplicate, Node: newcomer, Primary: &shard.Primary})
	}
	return plan, nil
}

// identify asks the node itself first, since a new one may have the address of an old member.
func (c *Cluster) identify(ctx context.Context, layout Layout, addr string) (Node, error) {
	id, err := c.do(ctx, queryTimeout, addr, "CLUSTER", "MYID").Text()
	if err == nil {
		return Node{ID: id, Addr: addr, Online: true}, nil
	}
	if node, shard := c.member(ctx, layout, addr); shard != nil {
		return node, nil
	}
	return Node{}, final{asRefusal(err)}
}

// planEntry returns the steps by which a node that the cluster does not list joins it.
func (c *Cluster) planEntry(ctx context.Context, newcomer Node, mayDiscard bool) ([]Step, error) {
	theirs, err := c.layoutAt(ctx, newcomer.Addr)
	if err != nil {
		return nil, err
	}
	keys, err := c.do(ctx, queryTimeout, newcomer.Addr, "DBSIZE").Int64()
	if err != nil {
		return nil, err
	}
	_, listed := theirs.find(newcomer.ID)
	sameCluster := slices.ContainsFunc(theirs.nodes(), func(n Node) bool {
		_, shard := c.known.find(n.ID)
		return shard != nil
	})
	meet := Step{Action: actionMeet, Node: newcomer}
	switch {
	case listed != nil && sameCluster:
		return nil, unsettled(newcomer.Addr + " and " + c.informant + " disagree on whether it is a member")
	case listed == nil && keys > 0 && (!mayDiscard || !sameCluster):
		return nil, refuse("%s was removed from a cluster, and still has %s: if that was this one, --discard-keys deletes them", newcomer.Addr, words.Count(keys, "key"))
	case listed == nil:
		return []Step{{Action: actionReset, Node: newcomer}, meet}, nil
	case len(theirs.nodes()) != 1:
		return nil, refuse("%s belongs to another cluster", newcomer.Addr)
	case keys > 0 || !listed.Slots.IsEmpty():
		return nil, refuse("%s is not empty: it has %s and %s", newcomer.Addr, words.Count(keys, "key"), words.Count(listed.Slots.Len(), "slot"))
	}
	return []Step{meet}, nil
}

// Removal is a node that is to leave a cluster.
type Removal struct {
	Name string
	// Drain lets a primary have slots, which move away first.
	Drain bool
	// WholeShard drains the node's shard, and takes all of its nodes.
	WholeShard bool
}

// PlanRemoval plans to take nodes out of the cluster.
func (c *Cluster) PlanRemoval(ctx context.Context, r Removal) (plan Plan, err error) {
	layout, err := c.Layout(ctx)
	if err != nil {
		return plan, err
	}
	node, shard := c.member(ctx, layout, r.Name)
	switch {
	case shard == nil:
		return plan, nil
	case len(layout.nodes()) == 1 || r.WholeShard && len(layout) == 1:
		return plan, refuse("the cluster that %s is in would have no node without %s", c.informant, r.Name)
	case r.WholeShard || r.Drain && node == shard.Primary:
		plan, err = c.PlanDrain(ctx, node.ID, nil, Evenness{By: BySlots})
	case shard.Slots.IsEmpty():
	case node == shard.Primary:
		return plan, refuse("%s is a primary with %s: drain it, or fail over to a replica, first", r.Name, words.Count(shard.Slots.Len(), "slot"))
	case len(shard.Replicas) == 1:
		plan.Warnings = []string{fmt.Sprintf("%s is the last replica of %s, whose slots are left with one copy", node.Addr, shard.Primary.Addr)}
	}
	// The node that names the shard goes last, so that a second run finds what is left of it.
	for _, other := range slices.Backward(shard.nodes()) {
		if r.WholeShard && other != node {
			plan.Steps = append(plan.Steps, Step{Action: actionForget, Node: other})
		}
	}
	plan.Steps = append(plan.Steps, Step{Action: actionForget, Node: node})
	return plan, err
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
		return asRefusal(err)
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
		return asRefusal(err)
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
	// The node itself may have been the source of layouts, and must not go on with an old one.
	return c.awaitLayouts(ctx, append(members, node), "the removal", func(layout Layout) bool {
		_, shard := layout.find(node.ID)
		return shard == nil
	})
}
