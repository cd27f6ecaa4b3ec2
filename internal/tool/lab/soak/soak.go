// Package soak runs a cluster for a long time, for `sluice lab soak`, to find
// what only builds up: leaks, and replicas that drift from their primaries.
//
// The run is a series of equal rounds. Each has every disturbance once, under
// load, and ends at rest with a comparison of digests and a reading of what the
// nodes use. Only one node is ever killed, since a restart would hide a leak.
package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// MaxDuration bounds the readings, which are kept in memory.
	MaxDuration = 7 * 24 * time.Hour

	shards = 3
	// patience bounds the wait for the cluster to form, to recover or to obey.
	patience = 60 * time.Second
	// calm is the time under load before each disturbance.
	calm = time.Second
)

// Options says how to soak.
type Options struct {
	Program    local.Program
	ServerArgs []string // further options for every node
	Access     client.Access
	Duration   time.Duration // no round begins later
	Seed       uint64
	Dir        string    // parent of the run's directory; empty for the system's
	Keep       bool      // keep the nodes' files; after a failure they always are
	Progress   io.Writer // told of each round
}

type run struct {
	cluster *local.Cluster
	clients []*worker
	random  *rand.Rand
	report  *Report
}

// Run soaks a new cluster. What the nodes did wrong is in the report; an error
// means that the soak could not be run.
func Run(ctx context.Context, options Options) (*Report, error) {
	dir, err := os.MkdirTemp(options.Dir, "sluice-soak-")
	if err != nil {
		return nil, err
	}
	r := &run{random: rand.New(rand.NewPCG(options.Seed, 0)), report: &Report{Version: reportVersion, Seed: options.Seed}}
	err = r.runIn(ctx, dir, options)
	if ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	if options.Keep || err == nil && len(r.report.Problems) > 0 {
		r.report.Dir = dir
	} else {
		os.RemoveAll(dir)
	}
	return r.report, err
}

func (r *run) runIn(ctx context.Context, dir string, options Options) error {
	layout := local.ClusterOptions{
		Program: options.Program, Shards: shards, Replicas: 1, Dir: dir, Access: options.Access,
		Args: slices.Concat(local.HarnessArgs, []string{
			"--appendonly", "yes", "--cluster-node-timeout", "1000", "--enable-debug-command", "local",
		}, options.ServerArgs),
	}
	ports, err := local.ReservePorts(layout.Size())
	if err != nil {
		return err
	}
	defer ports.Release()
	layout.FirstPort = ports.First
	forming, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if r.cluster, err = local.StartCluster(forming, layout); err != nil {
		return err
	}
	defer r.cluster.Kill()
	r.clients = newClients(r.cluster, options.Seed)

	fmt.Fprintf(options.Progress, "Soaking for %v with --seed %d\n", options.Duration, options.Seed)
	if err := r.soak(ctx, options); err != nil {
		r.report.note("after %d rounds: %v", len(r.report.Readings), err)
	}
	for _, c := range r.clients {
		r.report.Commands += c.commands
		r.report.Problems = append(r.report.Problems, c.problems...)
	}
	for _, node := range r.cluster.Nodes {
		if crash := node.Crash(); crash != "" {
			r.report.note("%s crashed: %.200s", node.Addr(), crash)
		}
	}
	r.report.judgeGrowth()
	return nil
}

func (r *run) soak(ctx context.Context, options Options) error {
	for began := time.Now(); len(r.report.Readings) == 0 || time.Since(began) < options.Duration; {
		if err := r.disturbUnderLoad(ctx); err != nil {
			return err
		}
		if err := within(ctx, r.checkData); err != nil {
			return err
		}
		reading, err := r.read(ctx)
		if err != nil {
			return err
		}
		reading.AtSeconds = int64(time.Since(began) / time.Second)
		r.report.Readings = append(r.report.Readings, reading)
		fmt.Fprintln(options.Progress, reading)
	}
	return within(ctx, r.checkEmptied)
}

func (r *run) disturbUnderLoad(ctx context.Context) error {
	defer startLoad(ctx, r.clients)()
	for _, i := range r.random.Perm(len(disturbances)) {
		tick.Sleep(ctx, calm)
		d := disturbances[i]
		err := within(ctx, func(ctx context.Context) error {
			if err := d.cause(r, ctx, r.random.IntN(shards)); err != nil {
				return err
			}
			return r.cluster.WaitReady(ctx)
		})
		if err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
	}
	return nil
}

func within(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return work(ctx)
}
