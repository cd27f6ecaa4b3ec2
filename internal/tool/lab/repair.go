package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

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
	if e.abandoned {
		return nil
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
func (e *experiment) takeOver(ctx context.Context, shard int) {
	members := e.membersOf(shard)
	e.update(func() {
		kept := slices.DeleteFunc(slices.Clone(members), func(node int) bool { return e.nodes[node].blank })
		members = append(kept, slices.DeleteFunc(members, func(node int) bool { return slices.Contains(kept, node) })...)
	})
	a := &act{step: step{verb: promote, text: fmt.Sprint("an operator's takeover of shard ", shard)}}
	e.mark(a, "")
	from := e.elapsed()
	defer e.update(func() { e.ledger.TakenOver(shard, from, e.elapsed()) })
	var err error
	for _, node := range members {
		asking, cancel := e.patiently(ctx)
		err = e.cluster.Nodes[node].Do(asking, "CLUSTER", "FAILOVER", "TAKEOVER").Err()
		cancel()
		// An order that got no answer may have been carried out, and a second would undo it.
		if !redis.HasErrorPrefix(err, "ERR") {
			return
		}
	}
	e.abandoned = true
	e.noteOutcome(a, refused{err})
}
