package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/tool/local"
)

// repair undoes every fault, does what the cluster may ask of an operator, and waits until it is whole.
func (e *experiment) repair(ctx context.Context) error {
	// The second start is for a node that gave up on its disk just before that was mended.
	for _, s := range append(repairs(), newStep(recovery), newStep(start)) {
		if err := e.perform(ctx, s); err != nil || e.hasEnough() {
			return err
		}
	}
	for shard := range e.shards {
		if e.needsOperator(ctx, shard) {
			e.takeOver(ctx, shard)
		}
	}
	finishing, cancel := e.patiently(ctx)
	defer cancel()
	for _, c := range e.chores {
		if err := local.Poll(finishing, func() error { return c.try(finishing) }); err != nil {
			return notRecovered{fmt.Errorf("%s could not be finished: %w", c.name, err)}
		}
	}
	return e.settle(ctx, nil)
}

// needsOperator reports whether a shard stays down and may: it has no proved copy, and a member that will never report.
func (e *experiment) needsOperator(ctx context.Context, shard int) (needs bool) {
	if !e.options.Program.IsSluice {
		return false
	}
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	_ = local.Poll(ctx, func() (err error) { // if it is neither, settling fails
		e.update(func() {
			_, owed := e.situationLocked().Owed(shard)
			lacksMember := slices.ContainsFunc(e.membersOf(shard), func(node int) bool { return e.nodes[node].blank })
			if needs = !owed && lacksMember && e.isSilentLocked(shard); needs && !e.shards[shard].outage.wasExamined() {
				err = errors.New("it may yet recover")
			}
		})
		return err
	})
	return needs
}

// takeOver orders a node to lead with what it has, and prefers one that kept its directory.
// A refused order excuses no loss, and the shard must then settle without it.
func (e *experiment) takeOver(ctx context.Context, shard int) {
	members := e.membersOf(shard)
	var heir int
	e.update(func() {
		heir = members[max(0, slices.IndexFunc(members, func(node int) bool { return !e.nodes[node].blank }))]
	})
	a := &act{step: step{verb: promote, text: fmt.Sprint("an operator's takeover of shard ", shard)}}
	e.mark(a, e.result.nodeName(heir))
	from := e.elapsed()
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	err := e.cluster.Nodes[heir].Do(ctx, "CLUSTER", "FAILOVER", "TAKEOVER").Err()
	if isRefusal(err) {
		e.noteOutcome(a, refused{err})
		return
	}
	e.update(func() { e.ledger.TakenOver(shard, from, e.elapsed()) })
}
