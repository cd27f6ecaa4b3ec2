// Package soak runs a cluster for a long time, for `sluice lab soak`, to find
// what only builds up: leaks, and replicas that drift from their primaries.
//
// The run is a series of equal rounds on one cluster. Each is an experiment of
// the lab, with all of its checks, and ends with a reading of what the nodes use.
package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// MaxDuration bounds the readings, which are kept in memory.
	MaxDuration = 7 * 24 * time.Hour

	// patience bounds the wait for the nodes to answer between rounds.
	patience = 60 * time.Second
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
	rig    *lab.Rig
	dice   *rand.Rand
	report *Report
}

// Run soaks a new cluster. What the nodes did wrong is in the report; an error
// means that the soak could not be run.
func Run(ctx context.Context, options Options) (*Report, error) {
	r := &run{dice: rand.New(rand.NewPCG(options.Seed, 0)), report: &Report{Version: reportVersion, Seed: options.Seed}}
	round, err := drawRound(r.dice)
	if err != nil {
		return nil, err
	}
	r.rig, err = lab.NewRig(round, lab.Options{
		Program: options.Program, ServerArgs: options.ServerArgs, Access: options.Access, Dir: options.Dir, Progress: io.Discard,
	})
	if err != nil {
		return nil, err
	}
	if err = r.rig.Start(ctx); err == nil {
		fmt.Fprintf(options.Progress, "Soaking for %v with --seed %d\n", options.Duration, options.Seed)
		if failure := r.soak(ctx, options); failure != nil {
			r.report.note("after %d rounds: %v", len(r.report.Readings), failure)
		}
		r.report.judgeGrowth()
	}
	if ctx.Err() != nil {
		err = lab.ErrInterrupted
	}
	r.report.Dir = r.rig.Close(options.Keep || err == nil && len(r.report.Problems) > 0)
	return r.report, err
}

func (r *run) soak(ctx context.Context, options Options) error {
	for began := time.Now(); len(r.report.Readings) == 0 || time.Since(began) < options.Duration; {
		if err := r.runRound(ctx); err != nil {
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
	return r.checkEmptied(ctx)
}

func (r *run) runRound(ctx context.Context) error {
	round, err := drawRound(r.dice)
	if err != nil {
		return err
	}
	result, err := r.rig.RunAndTidy(ctx, round, r.dice.Uint64())
	if err != nil {
		return err
	}
	for _, op := range result.History {
		if op.IsDone() {
			r.report.Commands++
		}
	}
	for _, finding := range result.Findings {
		err = errors.Join(err, fmt.Errorf("%s: %s", lab.Title(finding), finding.Text))
	}
	if err == nil && result.Verdict != lab.Pass {
		err = errors.New(strings.Join(result.Notes(), "; "))
	}
	return err
}
