package lab

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/netns"
	"github.com/sluice/sluice/internal/tool/local"
)

// notRecovered is the servers' failure, not the experiment's.
type notRecovered struct{ error }

func (e *experiment) perform(ctx context.Context, s step) error {
	if s.verb == wait {
		tick.Sleep(ctx, s.duration)
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	switch s.verb {
	case settle:
		if err := e.cluster.WaitReady(ctx); err != nil {
			return notRecovered{err}
		}
		return nil
	case awaitFailover:
		return e.awaitFailover(ctx, s.number)
	case migrate, beginMigration:
		return e.migrate(ctx, s)
	case heal:
		if len(e.cut) == 0 {
			return nil
		}
		e.mark(s, "")
		e.cut = nil
		return e.testbed.drop(nil)
	}
	nodes, err := e.subjectsOf(ctx, s)
	if err != nil || len(nodes) == 0 {
		return err
	}
	e.mark(s, e.describeNodes(nodes))
	if s.verb.cutsLinks() {
		return e.partition(s.verb, nodes)
	}
	return e.apply(ctx, s.verb, nodes)
}

func (e *experiment) subjectsOf(ctx context.Context, s step) ([]int, error) {
	switch s.verb {
	case start:
		return slices.Sorted(maps.Keys(e.down)), nil
	case thaw:
		return slices.Sorted(maps.Keys(e.frozen)), nil
	}
	var nodes []int
	for _, selector := range s.nodes {
		selected, err := e.resolve(ctx, selector)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, selected...)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes), nil
}

func (e *experiment) apply(ctx context.Context, v verb, nodes []int) error {
	switch v {
	case promote:
		for _, node := range nodes {
			if err := e.cluster.Nodes[node].Promote(ctx); err != nil {
				return fmt.Errorf("%s: %w", e.result.nodeName(node), err)
			}
		}
		return nil
	case restart:
		if err := e.apply(ctx, kill, nodes); err != nil {
			return err
		}
		return e.apply(ctx, start, nodes)
	}
	for _, node := range nodes {
		delete(e.frozen, node)
		switch v {
		case freeze:
			e.frozen[node] = true
		case stop, kill:
			e.down[node] = true
		case start:
			delete(e.down, node)
		}
	}
	err := e.testbed.strike(ctx, v, nodes)
	if bad, ok := errors.AsType[badShutdown](err); ok {
		e.result.Problems = append(e.result.Problems, bad.Error())
		return nil
	}
	return err
}

// awaitFailover waits until a shard is led by a node that no fault has struck.
func (e *experiment) awaitFailover(ctx context.Context, shard int) error {
	err := local.Poll(ctx, func() error {
		nodes, err := e.resolve(ctx, selector{aPrimary, shard})
		if err != nil {
			return err
		}
		if node := nodes[0]; e.down[node] || e.frozen[node] || e.cutLinks(node) > e.cutLinks(e.witness()) {
			return fmt.Errorf("%s still leads shard %d", e.result.nodeName(node), shard)
		}
		return nil
	})
	if err != nil {
		return notRecovered{err}
	}
	return nil
}

// partition cuts the links between the nodes, as one side, and all the others.
func (e *experiment) partition(v verb, side []int) error {
	for other := range e.cluster.Nodes {
		if slices.Contains(side, other) {
			continue
		}
		for _, node := range side {
			if v != deafen {
				e.cut = append(e.cut, netns.Link{From: node, To: other})
			}
			if v != mute {
				e.cut = append(e.cut, netns.Link{From: other, To: node})
			}
		}
	}
	return e.testbed.drop(e.cut)
}

// mark records that a step happens now.
func (e *experiment) mark(s step, detail string) {
	event := Event{AtMs: toMs(e.elapsed()), Step: s.String(), Detail: detail, Repair: s.verb.repairs()}
	e.result.Events = append(e.result.Events, event)
	fmt.Fprintf(e.options.Progress, "%7.2fs  %s\n", event.AtMs/1000, event.Label())
}

func (e *experiment) describeNodes(nodes []int) string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = e.result.nodeName(node)
	}
	return strings.Join(names, ", ")
}
