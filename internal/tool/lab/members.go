package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/local"
)

// addNode starts an empty node, and makes it a replica in a shard.
func (e *experiment) addNode(ctx context.Context, a *act) error {
	node := e.scenario.size() + e.added
	e.added++
	e.lastNamed = []int{node}
	e.mark(a, e.result.nodeName(node))
	if err := e.startNodes(ctx, []int{node}); err != nil {
		return err
	}
	e.update(func() {
		delete(e.absent, node)
		e.shardOf[node], e.nodes[node].blank = a.number, true
	})
	return e.takeOn(ctx, chore{a.String(), func(ctx context.Context) error { return e.enlist(ctx, node, a.number) }})
}

func (e *experiment) enlist(ctx context.Context, node, shard int) error {
	if e.absent[node] {
		return nil
	}
	newcomer := e.cluster.Nodes[node]
	own, err := newcomer.View(ctx)
	if err != nil {
		return err
	}
	if self, _ := own.Self(); self.InShard() {
		return nil
	}
	primary, server, err := e.primaryOf(e.view(ctx), shard)
	if err != nil {
		return err
	}
	if err := newcomer.Do(ctx, "CLUSTER", "MEET", server.Host, server.Port).Err(); err != nil {
		return err
	}
	return newcomer.Do(ctx, "CLUSTER", "REPLICATE", primary.ID).Err()
}

func (e *experiment) removeNodes(ctx context.Context, a *act) error {
	for _, node := range a.subjects {
		if err := e.removeNode(ctx, a, node); err != nil {
			return err
		}
	}
	return nil
}

// removeNode has the cluster forget a replica or a spare, and then ends it for good.
func (e *experiment) removeNode(ctx context.Context, a *act, node int) error {
	var blank bool
	e.update(func() { blank = e.nodes[node].blank })
	member, known := e.view(ctx).At(e.cluster.Nodes[node].Addr())
	if blank || !known || len(member.Slots) > 0 {
		return skip("%s has slots, or is still joining", e.result.nodeName(node))
	}
	if err := e.checkMinority([]int{node}); err != nil {
		return err
	}
	e.mark(a, e.result.nodeName(node))
	e.impair([]int{node}, func(*nodeState) {})
	asking, cancel := e.briefly(ctx)
	defer cancel()
	if err := e.forget(asking, node, member.ID); isRefusal(err) || errors.Is(err, errHasSlots) {
		return refused{err}
	}
	// The node must go even if the outcome is unknown.
	if err := e.killNodes(ctx, []int{node}, promise.Wipe); err != nil {
		return err
	}
	e.update(func() { e.absent[node], e.nodes[node].blank = true, true })
	return e.takeOn(ctx, chore{a.String(), func(ctx context.Context) error {
		err := e.forget(ctx, node, member.ID)
		if err == nil {
			e.update(func() { e.nodes[node].blank = false })
		}
		return err
	}})
}

var errHasSlots = errors.New("it has become a primary")

// forget tells every other node, as Redis needs. For Sluice the first is enough.
func (e *experiment) forget(ctx context.Context, node int, id string) error {
	others := slices.DeleteFunc(e.answering(), func(other int) bool { return other == node })
	if len(others) == 0 {
		return errors.New("no other node answers")
	}
	if member, known := e.view(ctx).WithID(id); len(member.Slots) > 0 {
		return errHasSlots
	} else if !known && e.options.Program.IsSluice {
		return nil
	}
	for _, other := range others {
		err := e.cluster.Nodes[other].Do(ctx, "CLUSTER", "FORGET", id).Err()
		if e.options.Program.IsSluice || err != nil && !isReply(err) {
			return err
		}
	}
	return nil
}

func (e *experiment) primaryOf(view local.View, shard int) (local.Member, *local.Server, error) {
	member, _ := view.Owner(e.homes[shard].first)
	if server := e.cluster.Node(member.Addr); server != nil {
		return member, server, nil
	}
	return member, nil, fmt.Errorf("shard %d has no primary", shard)
}
