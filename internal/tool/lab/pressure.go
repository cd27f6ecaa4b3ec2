package lab

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/workload"
)

// squeeze sets maxmemory to a percentage of what a node uses, until relax or the end of its run.
func (e *experiment) squeeze(ctx context.Context, a *act) error {
	return e.askEach(ctx, a, func(ctx context.Context, node int) error {
		server := e.cluster.Nodes[node]
		info, err := server.Info(ctx, "memory")
		if err != nil {
			return err
		}
		used, err := info.Int("used_memory")
		if err != nil {
			return err
		}
		e.update(func() {
			if run := &e.nodes[node].run; run.memoryLimit == "" {
				run.memoryLimit = info["maxmemory"]
			}
		})
		return server.Do(ctx, "CONFIG", "SET", "maxmemory", strconv.FormatInt(max(1, used*int64(a.number)/100), 10)).Err()
	})
}

func (e *experiment) relax(ctx context.Context, a *act) error {
	a.subjects = e.present()
	if !e.markOn(a, func(n *nodeState) bool { return n.answers() && n.run.memoryLimit != "" }) {
		return nil
	}
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	for _, node := range a.subjects {
		var limit string
		e.update(func() { limit = e.nodes[node].run.memoryLimit })
		if err := e.cluster.Nodes[node].Do(ctx, "CONFIG", "SET", "maxmemory", limit).Err(); err != nil {
			return refused{err}
		}
		e.update(func() { e.nodes[node].run.memoryLimit = "" })
	}
	return nil
}

// runScript starts a long script on each node: one that writes on a primary, and one that only reads on a replica.
func (e *experiment) runScript(ctx context.Context, a *act) error {
	e.update(func() {
		a.subjects = slices.DeleteFunc(slices.Clone(a.subjects), func(node int) bool { return e.shardOf[node] == noShard })
	})
	e.refreshSamples(ctx)
	if !e.markOn(a, func(n *nodeState) bool { return n.answers() && n.run.latest != nil }) {
		return skip("it does not answer, or has no slots")
	}
	for _, node := range a.subjects {
		e.impair([]int{node}, func(n *nodeState) {
			writes := n.run.latest != nil && n.run.latest.primary
			n.run.scriptUntil, n.run.scriptWrites = max(n.run.scriptUntil, e.elapsed())+a.duration, writes
			e.load.BeginScript(e.underLoad, node, writes, e.homes[e.shardOf[node]].scripted, a.duration)
		})
	}
	tick.Sleep(ctx, commandTime)
	return nil
}

// commandTime is enough for a command to reach a sound node.
const commandTime = 30 * time.Millisecond

func bigWrite(form workload.BigForm) grammar {
	return grammar{arguments: []argument{aShard, aSize}, perform: func(e *experiment, _ context.Context, a *act) error {
		e.mark(a, "")
		e.impair(e.membersOf(a.number), func(*nodeState) {})
		e.load.BeginBigWrite(e.underLoad, form, e.homes[a.number].resident, a.bytes)
		return nil
	}}
}

// slowestLoad is the rate, in bytes a second, below which a load is given up.
const slowestLoad = 4 << 20

// loadData fills the slot that moves, so that moves take time as well as syncs and rewrites.
func (e *experiment) loadData(ctx context.Context, a *act) error {
	slot := e.homes[a.number].traveller
	e.mark(a, fmt.Sprint("slot ", slot))
	ctx, cancel := e.within(ctx, e.bound()+time.Duration(a.bytes)*time.Second/slowestLoad)
	defer cancel()
	if err := e.load.Fill(ctx, slot, a.bytes); err != nil {
		return refused{err}
	}
	return nil
}

// idle stops the clients. Some faults show only if no write follows a change of role.
func (e *experiment) idle(ctx context.Context, a *act) error {
	e.mark(a, "")
	e.load.SetIdle(true)
	tick.Sleep(ctx, commandTime)
	return nil
}

func (e *experiment) resume(_ context.Context, a *act) error {
	if e.load.IsIdle() {
		e.mark(a, "")
		e.load.SetIdle(false)
	}
	return nil
}
