// Package lab runs failure experiments on a real cluster, for `sluice lab`.
//
// A Rig is a cluster, with the means to break it. A Scenario is a list of steps. An
// experiment performs them on a rig, while the clients of package workload record
// every command and a watch samples every node. Then it repairs its faults, reads
// the data back, and judges the history by the rules of package promise.
//
// A Study repeats an experiment with other servers or options, and a Report sums it up.
//
// The hunt and the soak only write scenarios. The clients use ordinary commands, so
// the same experiment runs on Redis.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/local"
)

// HistoryFile is kept beside the nodes' files. It has each command as a line of JSON.
const HistoryFile = "history.jsonl"

// ErrInterrupted is the error of a run whose context ended.
var ErrInterrupted = errors.New("interrupted")

// Options says how to run a scenario.
type Options struct {
	Program    local.Program
	UpgradeTo  local.Program // for the upgrade step, which is skipped without it
	ServerArgs []string      // further options for every node
	Access     client.Access // what the nodes demand
	Client     string        // a shell command to run through the faults
	Seed       uint64
	Faults     int       // if not zero, how many faults a random step injects
	Dir        string    // parent of the run's directory; empty for the system's
	Keep       bool      // keep the nodes' files; those of a Sluice that fails are always kept
	Progress   io.Writer // told of each step
	// StopAt, if set, ends the run with no repair and no audit once it has a finding of this kind.
	StopAt history.Kind
}

// Run carries out a scenario on a new cluster. What the servers did wrong is in the
// result; an error means that the experiment could not be made.
func Run(ctx context.Context, scenario *Scenario, options Options) (*Result, error) {
	rig, err := NewRig(scenario, options)
	if err != nil {
		return nil, err
	}
	var result *Result
	if err = rig.Start(ctx); err == nil {
		result, err = rig.Run(ctx, scenario, options.Seed)
	}
	suspect := options.Program.IsSluice && ctx.Err() == nil && (err != nil || result.Verdict != Pass)
	dir := rig.Close(options.Keep || suspect)
	switch {
	case ctx.Err() != nil:
		return nil, ErrInterrupted
	case err != nil && dir != "":
		return nil, fmt.Errorf("%w\nthe nodes' logs are in %s", err, dir)
	case err != nil:
		return nil, err
	}
	if result.Dir = dir; dir == "" {
		return result, nil
	}
	file, err := os.Create(filepath.Join(dir, HistoryFile))
	if err != nil {
		return nil, err
	}
	return result, errors.Join(result.writeHistory(file), file.Close())
}
