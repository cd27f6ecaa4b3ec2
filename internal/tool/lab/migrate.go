package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/tool/local"
)

// route is a slot's way from the shard that has it to the next.
type route struct {
	source, target   int // shards
	from, to         local.Member
	sender, receiver *local.Server
}

func (e *experiment) routeOf(view local.View, slot int) (route, error) {
	owner, _ := view.Owner(slot)
	source := e.shardLedBy(owner)
	if source == noShard {
		return route{}, fmt.Errorf("slot %d has no owner", slot)
	}
	return e.routeBetween(view, source, (source+1)%len(e.homes))
}

func (e *experiment) routeBetween(view local.View, source, target int) (route, error) {
	r := route{source: source, target: target}
	var sourceErr, targetErr error
	r.from, r.sender, sourceErr = e.primaryOf(view, source)
	r.to, r.receiver, targetErr = e.primaryOf(view, target)
	return r, errors.Join(sourceErr, targetErr)
}

// markMove returns the slot that a step moves: the busy one that began in its shard.
func (e *experiment) markMove(a *act) (slot int, err error) {
	slot = e.homes[a.number].traveller
	e.update(func() {
		if e.movingKeys[slot] {
			err = skip("slot %d is moving key by key", slot)
		}
	})
	if err == nil {
		e.mark(a, fmt.Sprint("slot ", slot))
	}
	return slot, err
}

func (e *experiment) migrate(ctx context.Context, a *act) error {
	if !e.options.Program.IsSluice {
		return e.moveKeys(ctx, a)
	}
	slot, err := e.markMove(a)
	if err != nil {
		return err
	}
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	return local.Poll(ctx, func() error {
		r, err := e.routeOf(e.view(ctx), slot)
		if err != nil {
			return err
		}
		return r.sender.MigrateSlots(ctx, slot, slot, r.to.ID)
	})
}

// beginMigration starts a job. If the step names one of a move's steps, the job waits there until the next fault has struck.
func (e *experiment) beginMigration(ctx context.Context, a *act) error {
	if !e.options.Program.IsSluice {
		return e.moveKeys(ctx, a) // Redis 7 has no other way
	}
	slot, err := e.markMove(a)
	if err != nil {
		return err
	}
	ctx, cancel := e.briefly(ctx)
	defer cancel()
	r, err := e.routeOf(e.view(ctx), slot)
	if err == nil && len(a.words) > 0 {
		e.afterNext = append(e.afterNext, func() { e.resumeMoves(r.sender) })
		err = r.sender.Do(ctx, "DEBUG", "MIGRATION-PAUSE", a.words[0]).Err()
	}
	if err == nil {
		err = r.sender.Configure(ctx, "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", r.to.ID)
	}
	if err != nil {
		return refused{explain(ctx, err)}
	}
	e.lastNamed = []int{slices.Index(e.cluster.Nodes, r.sender)}
	e.chores = append(e.chores, chore{a.String(), e.checkJobsEnded})
	if len(a.words) == 0 {
		return nil
	}
	err = local.Poll(ctx, func() error { return expectJob(ctx, r.sender, true, a.words...) })
	if err != nil && a.words[0] != MoveSteps[len(MoveSteps)-1] {
		return refused{errors.New("the move did not reach that step")}
	}
	return nil
}

// expectJob checks whether or not a node has a job in one of some states.
func expectJob(ctx context.Context, server *local.Server, want bool, states ...string) error {
	jobs, err := server.Migrations(ctx)
	if err != nil {
		return err
	}
	for _, job := range jobs {
		if slices.Contains(states, job["state"]) && want {
			return nil
		} else if slices.Contains(states, job["state"]) {
			return fmt.Errorf("%s has a move that is still %s: %s", server.Addr(), job["state"], job["message"])
		}
	}
	if want {
		return errors.New("no move is at that step")
	}
	return nil
}

func (e *experiment) checkJobsEnded(ctx context.Context) error {
	for _, node := range e.answering() {
		if err := expectJob(ctx, e.cluster.Nodes[node], false, append([]string{"running"}, MoveSteps...)...); err != nil {
			return err
		}
	}
	return nil
}

// resumeMoves goes on trying, since the fault that was waited for may have frozen the node.
func (e *experiment) resumeMoves(source *local.Server) {
	e.background.Go(func() {
		_ = local.Poll(e.underLoad, func() error { return source.Do(e.underLoad, "DEBUG", "MIGRATION-PAUSE", "NONE").Err() })
	})
}

// reassign has the next shard take a slot without keys by DELSLOTS and ADDSLOTS, as
// an operator does who believes that its shard is dead.
func (e *experiment) reassign(ctx context.Context, a *act) error {
	slot := e.homes[a.number].empty
	r, err := e.routeOf(e.view(ctx), slot)
	if err != nil {
		return skip("%v", err)
	}
	e.mark(a, fmt.Sprint("slot ", slot))
	asking, cancel := e.briefly(ctx)
	defer cancel()
	deleteErr := r.receiver.Configure(asking, "DELSLOTS", slot)
	err = e.takeOn(ctx, chore{a.String(), func(ctx context.Context) error {
		view := e.view(ctx)
		if _, owned := view.Owner(slot); owned {
			return nil
		}
		_, taker, err := e.primaryOf(view, r.target)
		if err != nil {
			return err
		}
		return taker.Do(ctx, "CLUSTER", "ADDSLOTS", slot).Err()
	}})
	if err == nil && deleteErr != nil {
		return refused{explain(asking, deleteErr)}
	}
	return err
}
