package lab

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/local"
	"github.com/sluice/sluice/internal/netns"
)

// notRecovered is the servers' failure, not the experiment's.
type notRecovered struct{ error }

func (e *experiment) perform(ctx context.Context, s step) error {
	if s.verb == wait {
		pause(ctx, s.duration)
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
		return e.network.Drop(nil)
	}
	nodes, err := e.subjectsOf(ctx, s)
	if err != nil || len(nodes) == 0 {
		return err
	}
	e.mark(s, describeNodes(nodes))
	if s.verb.cutsLinks() {
		return e.partition(s.verb, nodes)
	}
	if s.verb == kill || s.verb == restart {
		// So that none of them sees another one die.
		for _, node := range nodes {
			e.cluster.Nodes[node].Freeze()
		}
	}
	for _, node := range nodes {
		if err := e.apply(ctx, s.verb, node); err != nil {
			return fmt.Errorf("node %d: %w", node, err)
		}
	}
	return nil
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

func (e *experiment) apply(ctx context.Context, v verb, node int) error {
	server := e.cluster.Nodes[node]
	delete(e.frozen, node)
	switch v {
	case freeze:
		e.frozen[node] = true
		server.Freeze()
	case thaw:
		server.Thaw()
	case stop:
		e.down[node] = true
		if err := server.Stop(ctx); err != nil {
			e.result.Problems = append(e.result.Problems, err.Error())
		}
	case kill:
		e.down[node] = true
		server.Kill()
	case start, restart:
		delete(e.down, node)
		server.Kill()
		return server.Launch()
	case promote:
		return promoteReplica(ctx, server)
	}
	return nil
}

// promoteReplica asks again now and then, since a server may drop a handover
// that it cannot finish in time.
func promoteReplica(ctx context.Context, server *local.Server) error {
	const askEvery = 6 * time.Second
	var asked time.Time
	return local.Poll(ctx, func() error {
		info, err := server.Info(ctx, "replication")
		if err != nil || info["role"] == "master" {
			return err
		}
		if time.Since(asked) > askEvery {
			if err := server.Do(ctx, "CLUSTER", "FAILOVER").Err(); err != nil {
				return err
			}
			asked = time.Now()
		}
		return info.Expect("role", "master")
	})
}

// awaitFailover waits until a shard is led by a node that no fault has struck.
func (e *experiment) awaitFailover(ctx context.Context, shard int) error {
	err := local.Poll(ctx, func() error {
		nodes, err := e.resolve(ctx, selector{aPrimary, shard})
		if err != nil {
			return err
		}
		if node := nodes[0]; e.down[node] || e.frozen[node] || e.cutLinks(node) > e.cutLinks(e.witness()) {
			return fmt.Errorf("node %d still leads shard %d", node, shard)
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
	return e.network.Drop(e.cut)
}

// mark records that a step happens now.
func (e *experiment) mark(s step, detail string) {
	event := Event{AtMs: toMs(e.elapsed()), Step: s.String(), Detail: detail, Repair: s.verb.repairs()}
	e.result.Events = append(e.result.Events, event)
	fmt.Fprintf(e.options.Progress, "%7.2fs  %s\n", event.AtMs/1000, event.Label())
}

func describeNodes(nodes []int) string {
	numbers := make([]string, len(nodes))
	for i, node := range nodes {
		numbers[i] = strconv.Itoa(node)
	}
	if len(nodes) == 1 {
		return "node " + numbers[0]
	}
	return "nodes " + strings.Join(numbers, ", ")
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
