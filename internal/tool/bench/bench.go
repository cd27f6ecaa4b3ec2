// Package bench measures a server beside a peer, for `sluice bench`.
//
// A workload loads data once and measures several rows on it. Each run of a
// workload gets fresh servers, the two sides take turns, and a row reports
// medians and their ratio, because absolute figures drift with the machine.
// Every workload checks the data, so a fast wrong answer is a failure.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/tool/client"
)

// The range of Options.Scale.
const (
	minScale = 0.01
	maxScale = 10
)

// Options says what to measure.
type Options struct {
	Server string   // "sluice", another executable, or the HOST:PORT of an empty server
	Peer   string   // likewise; empty for none
	Only   []string // rows and groups; empty for all but the group of families
	Runs   int
	Scale  float64       // multiplies the sizes of the data and the numbers of requests
	Tuned  bool          // also measure the peer with the options that help it
	Dir    string        // parent of the servers' directories; empty for the system's
	Access client.Access // to the servers that are given by address
	// ServerArgs are further options for Server. They override the benchmark's own.
	ServerArgs []string
}

// NamesAnAddress reports whether either side is a server that is already running.
func (o Options) NamesAnAddress() bool { return isAddress(o.Server) || isAddress(o.Peer) }

// Check reports options that make no sense.
func (o Options) Check() error {
	if o.Runs < 1 {
		return fmt.Errorf("--runs is %d; it must be at least 1", o.Runs)
	}
	if !(o.Scale >= minScale && o.Scale <= maxScale) {
		return fmt.Errorf("--scale is %v; it must be between %v and %v", o.Scale, minScale, maxScale)
	}
	if len(o.ServerArgs) > 0 && isAddress(o.Server) {
		return errors.New("the options after -- have no effect on a server that is already running")
	}
	for _, name := range o.Only {
		if !slices.ContainsFunc(Rows(), func(row Row) bool { return row.isNamed(name) }) {
			return fmt.Errorf("there is no row or group %q; --list shows them", name)
		}
	}
	return nil
}

func (o Options) selects(row Row) bool {
	if len(o.Only) == 0 {
		return row.Group != familiesGroup // its hundreds of rows would bury the others
	}
	return slices.ContainsFunc(o.Only, row.isNamed)
}

// Run measures the selected rows and prints each on table when it is done. A
// row that fails is part of the report, not an error. If ctx ends, Run returns
// the finished rows together with an error.
func Run(ctx context.Context, options Options, table io.Writer) (*Report, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	// A bystander must never wait for a P behind the goroutine that takes a big reply.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.NumCPU() + 4))

	subjects, err := findSubjects(ctx, options)
	if err != nil {
		return nil, err
	}
	report := newReport(options, subjects)
	report.writeHeader(table)
	for _, w := range workloads() {
		results := measure(ctx, w, subjects, options)
		if ctx.Err() != nil {
			return report, errors.New("interrupted")
		}
		for _, result := range results {
			report.Results = append(report.Results, result)
			result.writeLine(table)
		}
	}
	report.writeSummary(table)
	return report, nil
}

// measure runs a workload on each subject in turn, options.Runs times over.
func measure(ctx context.Context, w workload, subjects []subject, options Options) []*Result {
	var results []*Result
	for _, row := range w.rows {
		if options.selects(row) {
			results = append(results, &Result{Row: row})
		}
	}
	for run := range options.Runs {
		for turn := range subjects {
			s := subjects[(run+turn)%len(subjects)]
			figures := map[string]*Figure{}
			for _, result := range results {
				if figure := result.figureFor(s.side); figure != nil && figure.wantsMore() {
					figures[result.ID] = figure
				}
			}
			if len(figures) > 0 && ctx.Err() == nil {
				runTrial(ctx, w, s, figures, options)
			}
		}
	}
	for _, result := range results {
		result.judge()
	}
	return results
}

// WriteList prints the rows with their groups and targets.
func WriteList(out io.Writer) {
	for _, row := range Rows() {
		line := fmt.Sprintf("%-29s %-11s %-11s %s", row.ID, row.Group, row.Target.describe(row.Unit), row.Title)
		fmt.Fprintln(out, strings.TrimSpace(line))
	}
}
