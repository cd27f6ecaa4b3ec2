package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// A move in the background is slow, so that clients and faults meet it half done.
	slowBatchKeys = 10
	fastBatchKeys = 1000
	// MIGRATE's timeout doubles after each failure, so that a big key gets through in the end.
	firstMigrateTimeout = 150 * time.Millisecond
	lastMigrateTimeout  = 10 * time.Second
	// retryPause is how long an operator's script waits after an error.
	retryPause = 500 * time.Millisecond
)

// keyMove moves a slot as `redis-cli --cluster reshard` does, and goes on after any error.
type keyMove struct {
	e         *experiment
	slot      int
	batchKeys int
	pause     time.Duration // between batches
	timeout   time.Duration // of MIGRATE
	route     route
	underWay  chan struct{} // gets a value after each batch
	done      chan struct{}
	trouble   error // the last; the experiment's mutex guards it
}

func (e *experiment) moveKeys(ctx context.Context, a *act) error {
	move, err := e.startKeyMove(ctx, a, fastBatchKeys, 0)
	if err != nil {
		return err
	}
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	return local.Poll(ctx, func() error { return move.checkDone(ctx) })
}

// beginMovingKeys returns when the first keys have gone, so that the next fault meets a slot in two places.
func (e *experiment) beginMovingKeys(ctx context.Context, a *act) error {
	move, err := e.startKeyMove(ctx, a, slowBatchKeys, e.scenario.pace)
	if err != nil {
		return err
	}
	e.chores = append(e.chores, chore{a.String(), move.checkDone})
	ctx, cancel := e.within(ctx, e.nodeTimeout())
	defer cancel()
	select {
	case <-move.underWay:
	case <-ctx.Done(): // it goes on trying
	}
	return nil
}

func (e *experiment) startKeyMove(ctx context.Context, a *act, batchKeys int, pause time.Duration) (*keyMove, error) {
	slot, err := e.markMove(a)
	if err != nil {
		return nil, err
	}
	m := &keyMove{e: e, slot: slot, batchKeys: batchKeys, pause: pause, timeout: firstMigrateTimeout, done: make(chan struct{})}
	m.underWay = make(chan struct{}, 1)
	if m.route, err = e.routeOf(e.view(ctx), slot); err != nil {
		return nil, refused{err}
	}
	from := e.elapsed()
	e.update(func() { e.movingKeys[slot] = true })
	e.background.Go(func() {
		defer close(m.done)
		m.run(e.underLoad)
		e.update(func() {
			e.movingKeys[slot] = false
			e.ledger.Split(slot, m.route.source, m.route.target, from, e.elapsed())
		})
	})
	return m, nil
}

func (m *keyMove) checkDone(context.Context) (err error) {
	select {
	case <-m.done:
	default:
		m.e.update(func() { err = errors.Join(fmt.Errorf("slot %d is still moving", m.slot), m.trouble) })
	}
	return err
}

func (m *keyMove) run(ctx context.Context) {
	for err := m.attempt(ctx); err != nil; err = m.attempt(ctx) {
		m.e.update(func() { m.trouble = err })
		m.timeout = min(2*m.timeout, lastMigrateTimeout)
		if !tick.Sleep(ctx, retryPause) {
			return
		}
	}
}

// attempt begins with the marks, since the primaries may be others than before.
func (m *keyMove) attempt(ctx context.Context) error {
	view := m.e.view(ctx)
	r, err := m.e.routeBetween(view, m.route.source, m.route.target)
	if err != nil {
		return err
	}
	if !r.from.Owns(m.slot) && !r.to.Owns(m.slot) {
		return nil // a job has taken it elsewhere
	}
	if r.from.Owns(m.slot) {
		if err := m.setSlot(ctx, r.receiver, "IMPORTING", r.from.ID); err != nil {
			return err
		}
		if err := m.setSlot(ctx, r.sender, "MIGRATING", r.to.ID); err != nil {
			return err
		}
		for more := true; more; tick.Sleep(ctx, m.pause) {
			if more, err = m.sendBatch(ctx, r); err != nil {
				return err
			}
			select {
			case m.underWay <- struct{}{}:
			default:
			}
		}
	}
	if err := m.setSlot(ctx, r.receiver, "NODE", r.to.ID); err != nil {
		return err
	}
	return m.setSlot(ctx, r.sender, "NODE", r.to.ID)
}

func (m *keyMove) ask(ctx context.Context, server *local.Server, command ...any) *redis.Cmd {
	ctx, cancel := context.WithTimeout(ctx, m.timeout+m.e.bound())
	defer cancel()
	return server.Do(ctx, command...)
}

func (m *keyMove) setSlot(ctx context.Context, server *local.Server, state, id string) error {
	if err := m.ask(ctx, server, "CLUSTER", "SETSLOT", m.slot, state, id).Err(); err != nil {
		return fmt.Errorf("SETSLOT %s on %s: %w", state, server.Addr(), err)
	}
	return nil
}

func (m *keyMove) sendBatch(ctx context.Context, r route) (more bool, err error) {
	keys, err := m.ask(ctx, r.sender, "CLUSTER", "GETKEYSINSLOT", m.slot, m.batchKeys).Slice()
	if err != nil || len(keys) == 0 {
		return false, err
	}
	command := []any{"MIGRATE", r.receiver.Host, r.receiver.Port, "", 0, m.timeout.Milliseconds()}
	if password := m.e.options.Access.Password; password != "" {
		command = append(command, "AUTH", password)
	}
	err = m.ask(ctx, r.sender, slices.Concat(command, []any{"KEYS"}, keys)...).Err()
	if err != nil && strings.Contains(err.Error(), "BUSYKEY") {
		// An earlier try left a copy there. Clients have used the source's since.
		err = m.ask(ctx, r.sender, slices.Concat(command, []any{"REPLACE", "KEYS"}, keys)...).Err()
	}
	return true, err
}
