// Package lab runs failure experiments on a real cluster, for `sluice lab`.
//
// Clients record every command while a scenario kills, freezes and partitions
// nodes. Afterwards the lab reads back each acknowledged write and checks the
// history for linearizability. It uses only ordinary commands, so the same
// experiment runs on Redis.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/netns"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// patience bounds the wait for a cluster to form, to recover or to obey.
	patience = 60 * time.Second
	// privatePort is the first node's port on a private network, where all are free.
	privatePort = 7001
)

// Options says how to run a scenario.
type Options struct {
	Program    local.Program
	ServerArgs []string      // further options for every node
	Access     client.Access // what the nodes demand
	Seed       uint64
	Faults     int       // if not zero, how many faults a random step injects
	Dir        string    // parent of the run's directory; empty for the system's
	Keep       bool      // keep the nodes' files; those of a Sluice that fails are always kept
	Progress   io.Writer // told of each step
}

// experiment is one run of a scenario.
type experiment struct {
	scenario *Scenario
	options  Options
	cluster  *local.Cluster
	network  *netns.Network // nil if the scenario has no partitions
	testbed  testbed
	homes    []slotRun // for each shard, slots that it had at the start
	began    time.Time
	workload *workload

	// The faults in force, by node index.
	down, frozen map[int]bool
	cut          []netns.Link

	result *Result
}

func newExperiment(scenario *Scenario, options Options) *experiment {
	e := &experiment{
		scenario: scenario, options: options, down: map[int]bool{}, frozen: map[int]bool{},
		result: &Result{Scenario: scenario.Name, About: scenario.About, Server: options.Program.Name()},
	}
	if scenario.IsRandom() {
		e.result.Seed = &options.Seed
	}
	return e
}

// Run carries out a scenario. What the servers did wrong is in the result; an
// error means that the experiment could not be made.
func Run(ctx context.Context, scenario *Scenario, options Options) (result *Result, err error) {
	dir, err := os.MkdirTemp(options.Dir, "sluice-lab-")
	if err != nil {
		return nil, err
	}
	e := newExperiment(scenario, options)
	err = e.runIn(ctx, dir)
	suspect := options.Program.IsSluice && e.cluster != nil && ctx.Err() == nil && e.result.Verdict != Pass
	if options.Keep || suspect {
		e.result.Dir = dir
	} else {
		os.RemoveAll(dir)
	}
	switch {
	case ctx.Err() != nil:
		return nil, errors.New("interrupted")
	case err != nil && e.result.Dir != "":
		return nil, fmt.Errorf("%w\nthe nodes' logs are in %s", err, dir)
	case err != nil:
		return nil, err
	}
	return e.result, nil
}

func (e *experiment) runIn(ctx context.Context, dir string) (err error) {
	options := local.ClusterOptions{
		Program: e.options.Program, Shards: e.scenario.shards, Replicas: e.scenario.replicas, Dir: dir,
		Args: slices.Concat(local.HarnessArgs, []string{"--cluster-node-timeout", "1000"},
			e.scenario.serverArgs(), e.options.ServerArgs),
	}
	options.Access = e.options.Access
	if e.scenario.NeedsNetwork() {
		if e.network, err = netns.New(options.Size()); err != nil {
			return err
		}
		defer e.network.Close()
		options.FirstPort, options.Customize = privatePort, e.placeOnNetwork
	} else {
		ports, err := local.ReservePorts(options.Size())
		if err != nil {
			return err
		}
		defer ports.Release()
		options.FirstPort = ports.First
	}
	if e.cluster, err = local.StartNodes(ctx, options); err != nil {
		return err
	}
	defer e.cluster.Kill()
	e.testbed = processes{e.cluster.Nodes, e.network}
	for shard := range e.scenario.shards {
		e.homes = append(e.homes, slotRun{e.cluster.FirstSlot(shard), e.cluster.FirstSlot(shard+1) - 1})
	}
	forming, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := e.cluster.Form(forming); err != nil {
		return err
	}
	return e.conduct(ctx)
}

func (e *experiment) placeOnNetwork(node int, options *local.Options) {
	options.Host = netns.Address(node)
	options.Enter = func() error { return e.network.Enter(node) }
	options.Dialer = e.network.Dial
	options.Args = append(options.Args, "--protected-mode", "no")
}

// conduct runs the steps under load, and then judges what the clients saw.
func (e *experiment) conduct(ctx context.Context) error {
	e.began = time.Now()
	e.workload = newWorkload(e.cluster, e.homes, e.elapsed)
	finish := e.workload.begin(ctx)
	err := e.performAll(ctx)
	duration := e.elapsed()
	history, roles := finish()
	if stuck, ok := errors.AsType[notRecovered](err); ok {
		e.result.Problems = append(e.result.Problems, stuck.Error())
	} else if err != nil {
		return err
	}
	e.noteCrashes(ctx)

	fmt.Fprintf(e.options.Progress, "%7.2fs  checking %d commands\n", duration.Seconds(), len(history))
	finalReads, err := e.workload.audit(ctx, history)
	if err != nil {
		e.result.Problems = append(e.result.Problems, "the data could not be read back: "+err.Error())
	}
	e.result.Roles = roles
	e.result.judge(history, finalReads, len(e.workload.groups), duration)
	return nil
}

func (e *experiment) performAll(ctx context.Context) error {
	for _, step := range e.scenario.plan(e.options.Seed, e.options.Faults) {
		if err := e.perform(ctx, step); err != nil {
			return fmt.Errorf("%v: %w", step, err)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// noteCrashes reports nodes that died of themselves, which a failover would hide.
func (e *experiment) noteCrashes(ctx context.Context) {
	for node := range e.cluster.Nodes {
		if mishap := e.testbed.mishap(ctx, node, !e.down[node]); mishap != "" {
			e.result.Problems = append(e.result.Problems, e.result.nodeName(node)+" "+mishap)
		}
	}
}

func (e *experiment) elapsed() time.Duration { return time.Since(e.began) }
