package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/tool/local"
)

// leaderField of CLUSTER INFO holds the node id of the Raft leader.
const leaderField = "cluster_raft_leader"

// resolve returns the indexes of the nodes that a selector means now.
func (e *experiment) resolve(ctx context.Context, s selector) (nodes []int, err error) {
	switch {
	case s.role == aNode:
		return []int{s.index}, nil
	case s.role == everyone:
		for node := range e.cluster.Nodes {
			nodes = append(nodes, node)
		}
		return nodes, nil
	case s.role == leader && !e.options.Program.IsSluice:
		// Redis has no leader; any primary matters as much as another.
		s = selector{role: aPrimary}
	}
	err = e.consult(ctx, func(witness *local.Server, view local.View) error {
		member, err := e.pick(ctx, s, witness, view)
		if err != nil {
			return err
		}
		if nodes = []int{slices.Index(e.cluster.Addrs(), member.Addr)}; nodes[0] < 0 {
			return fmt.Errorf("no node is %v", s)
		}
		return nil
	})
	return nodes, err
}

// pick returns the zero Member if no node has the role.
func (e *experiment) pick(ctx context.Context, s selector, witness *local.Server, view local.View) (local.Member, error) {
	if s.role == leader {
		text, err := witness.Do(ctx, "CLUSTER", "INFO").Text()
		member, _ := view.WithID(local.ParseInfo(text)[leaderField])
		return member, err
	}
	primary, owned := view.Owner(e.homes[s.index].first)
	if s.role == aPrimary || !owned {
		return primary, nil
	}
	for _, member := range view {
		if member.PrimaryID == primary.ID {
			return member, nil
		}
	}
	return local.Member{}, nil
}

// consult calls use with a node's view of the cluster until it succeeds.
func (e *experiment) consult(ctx context.Context, use func(witness *local.Server, view local.View) error) error {
	return local.Poll(ctx, func() error {
		index := e.witness()
		if index < 0 {
			return local.GiveUp(errors.New("no node is up to say who has which role"))
		}
		witness := e.cluster.Nodes[index]
		view, err := witness.View(ctx)
		if err != nil {
			return err
		}
		return use(witness, view)
	})
}

// witness returns the live node with the fewest cut links, or -1.
func (e *experiment) witness() int {
	best := -1
	for i, node := range e.cluster.Nodes {
		if node.Running() && !e.frozen[i] && (best < 0 || e.cutLinks(i) < e.cutLinks(best)) {
			best = i
		}
	}
	return best
}

func (e *experiment) cutLinks(node int) (count int) {
	for _, link := range e.cut {
		if link.From == node || link.To == node {
			count++
		}
	}
	return count
}
