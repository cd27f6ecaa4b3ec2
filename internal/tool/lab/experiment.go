package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/app"
	"github.com/sluice/sluice/internal/tool/lab/faultfs"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/lab/workload"
	"github.com/sluice/sluice/internal/tool/local"
)

// experiment is one run of a scenario's steps. One goroutine performs them.
type experiment struct {
	*Rig
	scenario  *Scenario
	began     time.Time
	patience  time.Duration
	load      *workload.Load
	client    *app.Program // nil if the user has none
	stalls    stallMeter
	probeKeys map[int]string // by slot
	// background is the watch, and the acts that go on while other steps run. They end with underLoad.
	background sync.WaitGroup
	underLoad  context.Context

	lastNamed []int
	added     int // nodes, by add-node
	chores    []chore
	globals   globalChanges
	// clientGivenUp means that a fault was repaired before the user's program had recovered from it.
	clientGivenUp bool
	// recoveredAt is when a step last saw the cluster recover.
	recoveredAt time.Duration
	// afterNext is called once the next fault has struck.
	afterNext []func()

	// mu guards the rest, and the rig's shardOf and absent. Only the steps' goroutine changes those two.
	mu     sync.Mutex
	nodes  []*nodeState
	shards []*shardState
	links  linkFaults
	// changedAt is when the last step that changed something began, and calmFrom when it ended.
	changedAt, calmFrom time.Duration
	lastView            local.View
	timeout             time.Duration  // the longest cluster-node-timeout seen
	identities          map[string]int // every node id seen, with its node
	movingKeys          map[int]bool   // has each slot that ever moved key by key, and whether it still does
	ledger              promise.Ledger
	claims              promise.Claims
	result              *Result
}

// nodeState is the faults in force on a node, and what the watch knows of it.
type nodeState struct {
	down, frozen bool
	disk         faultfs.Fault
	// blank means that it has no identity in the cluster, or has not yet been in sync under its new one.
	blank bool
	// filesProved means that its files were a proved copy when the whole in-sync set ended.
	filesProved bool
	// filesUnknown means that its options may be others than those of its next start.
	filesUnknown bool
	// wasReplica means that it has been one since it last served as a primary.
	wasReplica bool
	crashNoted bool
	files      promise.Files // as the ledger has it
	sampledAt  time.Duration // when its last finished sample began
	// generation rises when a sample that is on its way can no longer be trusted.
	generation int
	hurry      chan struct{} // wakes its sampler
	role       RoleChange
	run        runState
}

// runState ends with a node's process.
type runState struct {
	latest *sample

	// loaded means that it has answered with its data loaded.
	loaded bool
	// restarted means that a step began it.
	restarted bool
	// metBadDisk means that its disk has refused something, or would have.
	metBadDisk bool
	// joinedAt is when it first followed or served, so that a set which names it means this run.
	joinedAt time.Duration
	// confirmed means that it has been in a proof of service, and impaired that a fault has touched it since the last.
	confirmed, impaired bool
	// awaitsBase means that its append-only file was turned on while it ran, and has no base yet.
	awaitsBase            bool
	promotedAt, inSyncAt  time.Duration
	scriptUntil           time.Duration
	scriptWrites, emptied bool
	// memoryLimit is the maxmemory to go back to, if it is squeezed.
	memoryLimit string
	// canary is the last write of the watch that it answered, and unanswered the last that it was sent.
	canary, unanswered history.Op
}

// Run performs a scenario's steps under load, and judges what happened. The
// scenario must need no more than the one for which the rig was made.
func (r *Rig) Run(ctx context.Context, scenario *Scenario, seed uint64) (*Result, error) {
	e, err := r.newExperiment(ctx, scenario, seed)
	if err != nil {
		return nil, err
	}
	return e.result, e.conduct(ctx, seed)
}

// RunAndTidy is Run, after which it deletes the keys that the checks followed.
func (r *Rig) RunAndTidy(ctx context.Context, scenario *Scenario, seed uint64) (*Result, error) {
	e, err := r.newExperiment(ctx, scenario, seed)
	if err != nil {
		return nil, err
	}
	if err := e.conduct(ctx, seed); err != nil || e.result.Verdict == Fail {
		return e.result, err
	}
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	return e.result, e.deleteKeys(ctx)
}

// newExperiment starts the user's program, which conduct ends, and then the clock.
func (r *Rig) newExperiment(ctx context.Context, scenario *Scenario, seed uint64) (*experiment, error) {
	client, err := r.startClient(ctx)
	if err != nil {
		return nil, err
	}
	e := &experiment{
		Rig: r, scenario: scenario, began: time.Now(), identities: map[string]int{}, movingKeys: map[int]bool{},
		links:  linkFaults{map[promise.Link]bool{}, map[promise.Link]time.Duration{}},
		result: &Result{Scenario: scenario.Name, About: scenario.About, Server: r.options.Program.Name(), Setup: r.setup, Nodes: r.names, Failovers: []Failover{}},
		client: client, timeout: r.firstTimeout, patience: cmp.Or(scenario.patience, max(defaultPatience, patienceTimeouts*r.firstTimeout)),
	}
	if scenario.IsRandom() {
		e.result.Seed = &seed
	}
	for range r.cluster.Nodes {
		e.nodes = append(e.nodes, &nodeState{hurry: make(chan struct{}, 1)})
	}
	load := workload.Options{
		Addrs: r.cluster.Addrs(), Dialer: r.cluster.Nodes[0].Dialer, Clock: e.elapsed,
		Names: scenario.workloads, Pace: scenario.pace, Seed: seed, Slots: r.busySlots(),
	}
	for _, home := range r.homes {
		e.shards = append(e.shards, &shardState{ledBy: noNode})
		if scenario.count(script) > 0 {
			load.ScriptSlots = append(load.ScriptSlots, home.scripted)
		}
	}
	e.load = workload.New(load)
	return e, nil
}

func (e *experiment) conduct(ctx context.Context, seed uint64) error {
	underLoad, endLoad := context.WithCancel(ctx)
	defer endLoad()
	e.underLoad = underLoad
	e.startWatch(underLoad)
	e.awaitFirstSamples(ctx)
	e.load.Start(underLoad)
	whole, err := e.performAll(ctx, e.scenario.plan(seed, e.options.Faults))
	if whole {
		e.awaitClient(ctx) // if it does not recover, its outage is reported as unended
	}
	duration := e.elapsed()
	var stopping sync.WaitGroup
	stopping.Go(func() { e.stopClient(ctx) })
	if !whole {
		endLoad() // its clients might wait long for a cluster that is stuck
	}
	ops := e.load.Finish()
	endLoad()
	e.background.Wait()
	stopping.Wait()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	fmt.Fprintf(e.options.Progress, "%7.2fs  checking %d commands\n", duration.Seconds(), len(ops))
	e.judge(ctx, ops, whole, duration)
	return ctx.Err()
}

// performAll ends with the repair of all faults, and reports whether the cluster is then whole.
func (e *experiment) performAll(ctx context.Context, steps []step) (whole bool, err error) {
	for _, s := range steps {
		err = e.perform(ctx, s)
		if e.hasEnough() {
			return false, nil
		}
		if err != nil {
			break
		}
	}
	if err == nil || e.noteStuck(err) {
		err = e.repair(ctx)
	}
	if err == nil && !e.hasEnough() {
		tick.Sleep(ctx, breather)
		return true, ctx.Err()
	}
	if e.noteStuck(err) {
		err = nil
	}
	return false, errors.Join(err, ctx.Err())
}

// notRecovered is the servers' failure, not the experiment's.
type notRecovered struct{ error }

func (e *experiment) noteStuck(err error) bool {
	stuck, isStuck := errors.AsType[notRecovered](err)
	switch {
	case isStuck && e.isOverloaded(max(0, e.elapsed()-e.patience)):
		e.update(func() { e.result.Undecided = "the machine stalled too much to tell why " + stuck.Error() })
	case isStuck:
		e.find(history.NotRecovered, stuck.Error())
	}
	return isStuck
}

func (e *experiment) hasEnough() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.result.Findings.Has(e.options.StopAt) || e.claims.Findings.Has(e.options.StopAt)
}

// find records a finding of this moment.
func (e *experiment) find(kind history.Kind, text string) {
	e.update(func() {
		e.result.Findings.Add(history.Finding{Kind: kind, Text: text, From: e.elapsed(), Until: e.elapsed()})
	})
}

func (e *experiment) update(change func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	change()
}

func (e *experiment) elapsed() time.Duration { return time.Since(e.began) }
