package lab

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/promise"
)

// freshSample is how old a proof of service may be, to say who was in sync at a blow.
const freshSample = 300 * time.Millisecond

func (e *experiment) kill(ctx context.Context, a *act) error {
	if !e.markOn(a, (*nodeState).runs) {
		return skip("it is down")
	}
	return e.killNodes(ctx, a.subjects, promise.Kill)
}

func (e *experiment) killNodes(ctx context.Context, nodes []int, blow promise.Blow) error {
	from := e.elapsed()
	running := e.markDown(nodes)
	err := e.testbed.strike(ctx, kill, running)
	e.update(func() { e.noteBlowLocked(blow, nodes, running, from) })
	return err
}

// markDown comes before a node is ended, so that the watch does not take that for a crash.
func (e *experiment) markDown(nodes []int) (running []int) {
	e.update(func() {
		for _, node := range nodes {
			if state := e.nodes[node]; !state.down {
				state.down, state.frozen, running = true, false, append(running, node)
			}
		}
	})
	return running
}

func (e *experiment) stop(ctx context.Context, a *act) error {
	if !e.markOn(a, (*nodeState).runs) {
		return skip("it is down")
	}
	for _, node := range a.subjects {
		if err := e.stopNode(ctx, node); err != nil {
			return err
		}
	}
	return nil
}

// stopNode kills a node that does not stop in time, as a supervisor would.
func (e *experiment) stopNode(ctx context.Context, node int) error {
	var mayFail bool
	e.update(func() {
		// A node that cannot save refuses to stop, and one that is starting may not yet catch the signal.
		run := e.nodes[node].run
		mayFail = run.metBadDisk || !run.loaded
	})
	limit := e.patiently
	if mayFail {
		limit = e.briefly
	}
	ctx, cancel := limit(ctx)
	defer cancel()
	from, blow := e.elapsed(), promise.CleanStop
	running := e.markDown([]int{node})
	err := e.testbed.strike(ctx, stop, running)
	if bad, isBad := errors.AsType[badShutdown](err); isBad {
		blow, err = promise.Kill, nil
		if !mayFail {
			e.find(history.BadShutdown, bad.Error())
		}
	}
	e.update(func() { e.noteBlowLocked(blow, running, running, from) })
	return err
}

func (e *experiment) restart(ctx context.Context, a *act) error {
	e.markOn(a, always)
	if err := e.killNodes(ctx, a.subjects, promise.Kill); err != nil {
		return err
	}
	return e.startNodes(ctx, a.subjects)
}

func (e *experiment) start(ctx context.Context, a *act) error {
	if !e.markOn(a, func(n *nodeState) bool { return n.down }) {
		return nil
	}
	return e.startNodes(ctx, a.subjects)
}

func (e *experiment) startNodes(ctx context.Context, nodes []int) error {
	if err := e.testbed.strike(ctx, start, nodes); err != nil {
		return err
	}
	e.update(func() {
		for _, node := range nodes {
			state := e.nodes[node]
			state.down, state.run = false, runState{restarted: true, metBadDisk: state.disk.Broken()}
			state.generation++
		}
	})
	return nil
}

func (e *experiment) freeze(ctx context.Context, a *act) error {
	if !e.markOn(a, (*nodeState).answers) {
		return skip("it is down or frozen")
	}
	e.impair(a.subjects, func(n *nodeState) { n.frozen = true })
	return e.testbed.strike(ctx, freeze, a.subjects)
}

func (e *experiment) thaw(ctx context.Context, a *act) error {
	if !e.markOn(a, func(n *nodeState) bool { return n.frozen }) {
		return nil
	}
	e.impair(a.subjects, func(n *nodeState) { n.frozen = false })
	return e.testbed.strike(ctx, thaw, a.subjects)
}

// impair changes the state of nodes in a way that may cost them their place in the in-sync set.
func (e *experiment) impair(nodes []int, change func(*nodeState)) {
	e.update(func() {
		e.ledger.Disturbed(e.elapsed())
		for _, node := range nodes {
			e.nodes[node].run.impaired = true
			change(e.nodes[node])
		}
	})
}

// noteBlowLocked records a blow to some nodes, which ended the runs of those that were running.
func (e *experiment) noteBlowLocked(blow promise.Blow, nodes, running []int, from time.Duration) {
	for shard := range e.shards {
		inShard := func(nodes []int) []int {
			return slices.DeleteFunc(slices.Clone(nodes), func(node int) bool { return e.shardOf[node] != shard })
		}
		if ended := inShard(running); len(ended) > 0 {
			e.proveFilesLocked(shard, blow, ended, from)
		}
		if struck := inShard(nodes); len(struck) > 0 {
			e.ledger.Struck(blow, shard, struck, from, e.elapsed())
		}
	}
	for _, node := range nodes {
		state := e.nodes[node]
		state.generation++
		state.run = runState{}
		state.filesProved = state.filesProved && blow != promise.Wipe && blow != promise.RollBack
		e.claims.Forget(node)
	}
}

// proveFilesLocked marks the files that must count as complete, if a whole in-sync set has just ended at once.
func (e *experiment) proveFilesLocked(shard int, blow promise.Blow, ended []int, at time.Duration) {
	last := e.shards[shard].service
	whole := last.Calm && at-last.At < freshSample && !slices.ContainsFunc(last.Members, func(m promise.Member) bool {
		return !slices.Contains(ended, m.Node) || e.nodes[m.Node].run.impaired
	})
	for _, node := range e.membersOf(shard) {
		files := e.nodes[node].files
		wasInSync := slices.ContainsFunc(last.Members, func(m promise.Member) bool { return m.Node == node })
		saved := blow == promise.CleanStop && files != promise.NoFiles && len(e.membersOf(shard)) == 1
		e.nodes[node].filesProved = whole && wasInSync && (files == promise.Always && blow != promise.CleanStop || saved)
	}
}
