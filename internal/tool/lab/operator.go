package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/local"
)

// askEach has an operator try something once on each of a step's nodes that can answer.
func (e *experiment) askEach(ctx context.Context, a *act, ask func(ctx context.Context, node int) error) error {
	if !e.markOn(a, (*nodeState).answers) {
		return skip("it is down or frozen")
	}
	var failures error
	for _, node := range a.subjects {
		asking, cancel := e.briefly(ctx)
		if err := ask(asking, node); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", e.result.nodeName(node), explain(asking, err)))
		}
		cancel()
	}
	if failures != nil {
		return refused{failures}
	}
	return nil
}

func explain(ctx context.Context, err error) error {
	if ctx.Err() != nil && !isReply(err) {
		return errors.New("no answer in time")
	}
	return err
}

// isReply reports whether an error is the server's answer, rather than the lack of one.
func isReply(err error) bool {
	var reply redis.Error
	return errors.As(err, &reply)
}

// isRefusal reports whether a server said that it did not do what it was asked, and will not.
// redis.HasErrorPrefix cannot tell, since it strips the word ERR before it compares.
func isRefusal(err error) bool {
	reply, ok := errors.AsType[redis.Error](err)
	return ok && strings.HasPrefix(reply.Error(), "ERR ") && !strings.Contains(reply.Error(), topology.ErrUnknown.Error())
}

// sends returns a step that is one command.
func sends(command ...any) func(*experiment, context.Context, *act) error {
	return func(e *experiment, ctx context.Context, a *act) error {
		e.update(func() { e.ledger.Disturbed(e.elapsed()) })
		return e.askEach(ctx, a, func(ctx context.Context, node int) error { return e.cluster.Nodes[node].Do(ctx, command...).Err() })
	}
}

// promote insists, unlike a handover.
func (e *experiment) promote(ctx context.Context, a *act) error {
	e.markOn(a, always)
	e.update(func() { e.ledger.Disturbed(e.elapsed()) })
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	for _, node := range a.subjects {
		if err := e.cluster.Nodes[node].Promote(ctx); err != nil {
			return fmt.Errorf("%s: %w", e.result.nodeName(node), err)
		}
	}
	return nil
}

func (e *experiment) save(ctx context.Context, a *act) error {
	return e.askEach(ctx, a, func(ctx context.Context, node int) error {
		from := e.elapsed()
		if !awaitApplied(ctx, e.cluster.Nodes[node]) {
			from = 0
		}
		err := e.cluster.Nodes[node].Do(ctx, "SAVE").Err()
		if err == nil {
			e.update(func() { e.ledger.Saved(node, from, e.elapsed()) })
		}
		return err
	})
}

// awaitApplied reports whether a node's data soon has all that it has received by now. A
// replica acknowledges a write before it applies it, and a snapshot holds only the data.
func awaitApplied(ctx context.Context, server *local.Server) bool {
	ctx, cancel := context.WithTimeout(ctx, 250*time.Millisecond)
	defer cancel()
	first, err := server.Info(ctx, "replication")
	received, notReplica := first.Int("slave_read_repl_offset")
	if err != nil || notReplica != nil {
		return err == nil
	}
	return local.Poll(ctx, func() error {
		info, err := server.Info(ctx, "replication")
		if applied, _ := info.Int("master_repl_offset"); err == nil && applied < received {
			return errors.New("it is still applying")
		}
		return err
	}) == nil
}

// configure changes an option of a running node, and of its later starts.
func (e *experiment) configure(ctx context.Context, a *act) error {
	name, value := strings.ToLower(a.words[0]), a.words[1:]
	return e.askEach(ctx, a, func(ctx context.Context, node int) error {
		server := e.cluster.Nodes[node]
		err := server.Do(ctx, "CONFIG", "SET", name, strings.Join(value, " ")).Err()
		if isReply(err) {
			return err
		}
		e.update(func() {
			state := e.nodes[node]
			state.generation++
			e.claims.Forget(node)
			if slices.Contains([]string{"appendonly", "appendfsync", "save"}, name) {
				state.filesUnknown = state.filesUnknown || err != nil
				e.noteFilesLocked(node, promise.NoFiles)
			}
			if name == "appendonly" && (state.run.latest == nil || !state.run.latest.appendsOnly) {
				// Its next start may load an append-only file that is older than its snapshot.
				state.run.awaitsBase = true
				e.ledger.Configured(node, promise.Appended, e.elapsed())
				e.ledger.Configured(node, promise.NoFiles, e.elapsed())
			}
		})
		server.Args = slices.Concat(server.Args, []string{"--" + name}, value)
		return err
	})
}

// upgrade takes one node at a time, as the guide to upgrading says.
func (e *experiment) upgrade(ctx context.Context, a *act) error {
	if e.options.UpgradeTo.Path == "" {
		return skipped{"it needs --upgrade-to", true}
	}
	for _, node := range a.subjects {
		e.mark(a, e.result.nodeName(node))
		if err := e.stopNode(ctx, node); err != nil {
			return err
		}
		e.cluster.Nodes[node].Program = e.options.UpgradeTo
		if err := e.startNodes(ctx, []int{node}); err != nil {
			return err
		}
		if err := e.settle(ctx, a); err != nil {
			return err
		}
	}
	return nil
}

// chore is what an operator must finish, now or once the faults are repaired.
type chore struct {
	name string
	// try returns nil if the chore is done, and may be called again after that.
	try func(ctx context.Context) error
}

func (e *experiment) takeOn(ctx context.Context, c chore) error {
	e.chores = append(e.chores, c)
	ctx, cancel := e.briefly(ctx)
	defer cancel()
	if err := local.Poll(ctx, func() error { return c.try(ctx) }); err != nil {
		return refused{fmt.Errorf("left for after the repair: %w", err)}
	}
	return nil
}
