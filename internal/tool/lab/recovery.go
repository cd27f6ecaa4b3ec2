package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

// electionTime is what a failover may take beyond a multiple of the node timeout.
// Redis puts off an election by up to a second, and repeats one only after four.
const electionTime = 6 * time.Second

// Failover is a replica's becoming the primary that serves its shard, after a fault or by a handover.
type Failover struct {
	AtMs  float64 `json:"at_ms"`
	Shard int     `json:"shard"`
	Node  int     `json:"node"`
}

// probeServing asks a primary of any make whether it serves its shard.
func (e *experiment) probeServing(ctx context.Context, conn *loadgen.Pinned, shard int) bool {
	_, outcome, _ := conn.Try(ctx, "EXISTS", e.probeKeys[e.homes[shard].first])
	return outcome == loadgen.Done
}

// noteServingLocked records whether a node that calls itself a primary does serve its shard.
func (e *experiment) noteServingLocked(node, shard int, s *sample, serves bool) {
	at := toMs(s.answered)
	if serves {
		at = toMs(e.elapsed()) // it may have held the question until it could answer
	}
	state, led := e.nodes[node], &e.shards[shard].ledBy
	// A probe that met the lab's own blow tells nothing.
	if state.answers() {
		e.noteRoleLocked(RoleChange{AtMs: at, Node: node, Role: "primary", Refusing: !serves})
	}
	if !serves {
		return
	}
	// A deposed primary that still answers was no replica in between.
	if state.wasReplica && *led != node {
		e.result.Failovers = append(e.result.Failovers, Failover{at, shard, node})
	}
	if state.wasReplica || *led == noNode {
		*led = node
	}
	state.wasReplica = false
}

// awaitRecovery keeps the faults in force until their outage is over, for the lab's clients and for the
// user's. Otherwise a repair would end it, and the report would show the scenario's timing, not the cluster's.
func (e *experiment) awaitRecovery(ctx context.Context, a *act) error {
	var struck time.Duration
	e.update(func() { struck = e.changedAt })
	waiting, cancel := e.within(ctx, max(time.Second, struck+e.bound()+electionTime-e.elapsed()))
	defer cancel()
	homes, failedOver := e.homes, true
	if a.number != noShard {
		homes, failedOver = e.homes[a.number:a.number+1], e.awaitFailoverSince(waiting, a.number, struck)
	}
	if failedOver && e.awaitWrites(waiting, homes) {
		e.recoveredAt = e.elapsed()
		if !e.awaitClient(ctx) {
			e.clientGivenUp = true
			e.update(func() {
				e.result.Remarks = append(e.result.Remarks, "the client did not recover while the fault lasted, although the cluster did")
			})
		}
		return nil
	}
	e.update(func() {
		waited := (e.elapsed() - struck).Round(time.Second)
		e.result.Unended, e.clientGivenUp = true, true
		if failedOver {
			e.result.Remarks = append(e.result.Remarks, fmt.Sprintf("writes still failed %v after the fault, so the outage lasted until the repair", waited))
		} else {
			e.result.Undecided = fmt.Sprintf("shard %d did not fail over in %v, so the outage lasted until the repair", a.number, waited)
		}
	})
	return nil
}

func (e *experiment) awaitFailoverSince(ctx context.Context, shard int, since time.Duration) bool {
	return local.Poll(ctx, func() error {
		e.mu.Lock()
		defer e.mu.Unlock()
		if slices.ContainsFunc(e.result.Failovers, func(f Failover) bool { return f.Shard == shard && f.AtMs >= toMs(since) }) {
			return nil
		}
		return errors.New("it has not failed over")
	}) == nil
}

// awaitWrites reports whether each of some shards comes to acknowledge a write.
func (e *experiment) awaitWrites(ctx context.Context, homes []home) bool {
	from := e.elapsed() + faultDelay // a reply from before the fault may still be on its way
	return local.Poll(ctx, func() error {
		if e.load.IsIdle() || !slices.ContainsFunc(homes, func(h home) bool { return e.load.ServedAt(h.resident) < from }) {
			return nil
		}
		return errors.New("a shard takes no writes")
	}) == nil
}
