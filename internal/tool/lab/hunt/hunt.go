// Package hunt looks for faults of the server, for `sluice lab hunt`.
//
// From a seed it draws one short scenario after another, and has the lab run it. It
// shrinks each that fails, and saves it with its evidence. It knows no sequence of
// faults: only single ones, and the moments at which they can be aimed.
package hunt

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/lab/history"
)

const (
	// MaxDuration bounds a hunt.
	MaxDuration = 7 * 24 * time.Hour
	// replays is how often a finding's file is run again.
	replays = 5
	// maxFailedStarts ends a hunt whose experiments cannot be made.
	maxFailedStarts = 3
)

// Options says how to hunt.
type Options struct {
	Lab      lab.Options   // its Seed decides the experiments, and its Progress is told of each
	Duration time.Duration // no experiment begins later, and shrinking ends then
	// Shrink bounds the shrinking of one failure. With zero, a failure is neither shrunk nor replayed.
	Shrink   time.Duration
	Findings int    // if not zero, the hunt ends after so many
	Out      string // the directory for findings
	// Replay is the command that runs a scenario file on the same server, less the file.
	Replay string
}

type hunt struct {
	options  Options
	deadline time.Time
	report   *Report
}

// trial is a run of a plan. It keeps the nodes' files if it did not pass.
type trial struct {
	plan
	*lab.Result
}

func (t trial) discard() {
	if t.Result != nil && t.Dir != "" {
		os.RemoveAll(t.Dir)
	}
}

// Run hunts until its time is up. The report has what it found, even with an error.
func Run(ctx context.Context, options Options) (*Report, error) {
	h := &hunt{options: options, deadline: time.Now().Add(options.Duration), report: &Report{Version: reportVersion, Seed: options.Lab.Seed}}
	lacking := lab.Lacking(options.Lab.Dir)
	h.noteSkipped(lacking)
	failedStarts := 0
	for number := 1; number == 1 || time.Now().Before(h.deadline); number++ {
		drawn := draw(options.Lab.Seed, number, lacking, options.Lab.UpgradeTo.Path != "")
		t, err := h.try(ctx, drawn, "")
		if err != nil {
			if failedStarts++; ctx.Err() != nil || number == 1 || failedStarts == maxFailedStarts {
				return h.report, err
			}
			h.report.Unmade++
			h.say("experiment %d could not be made: %v", number, err)
			continue
		}
		failedStarts = 0
		h.report.Experiments++
		h.say("%4d  %5.1fs  %-12s %s", number, t.DurationMs/1000, outcomeOf(t.Result), strings.Join(drawn.faults(), " "))
		if err := h.examine(ctx, number, t); err != nil || options.Findings > 0 && len(h.report.Findings) >= options.Findings {
			return h.report, err
		}
	}
	return h.report, nil
}

func (h *hunt) noteSkipped(lacking map[lab.Means]error) {
	for _, kind := range faultKinds {
		if lack := lacking[kind.needs]; lack != nil {
			h.report.Skipped = append(h.report.Skipped, Skipped{kind.name, strings.ReplaceAll(lack.Error(), "\n", ": ")})
		}
	}
	if h.options.Lab.UpgradeTo.Path == "" {
		h.report.Skipped = append(h.report.Skipped, Skipped{"rolling upgrade", "it needs --upgrade-to"})
	}
}

func outcomeOf(result *lab.Result) string {
	if len(result.Findings) > 0 {
		return string(result.Findings[0].Kind)
	}
	return string(result.Verdict)
}

func (h *hunt) say(format string, args ...any) {
	fmt.Fprintf(h.options.Lab.Progress, format+"\n", args...)
}

// try ends early once it has a finding of the kind wanted, if one is.
func (h *hunt) try(ctx context.Context, p plan, wanted history.Kind) (trial, error) {
	scenario, err := lab.Parse(scenarioFile, p.text("Drawn by a hunt"))
	if err != nil {
		return trial{}, err
	}
	options := h.options.Lab
	options.Progress, options.StopAt = io.Discard, wanted
	result, err := lab.Run(ctx, scenario, options)
	return trial{p, result}, err
}

// examine saves a failure as a new finding, unless earlier ones explain all that it shows.
func (h *hunt) examine(ctx context.Context, number int, t trial) error {
	var like *Finding
	for _, found := range t.Findings {
		i := slices.IndexFunc(h.report.Findings, func(known *Finding) bool { return known.explains(t.plan, found) })
		if i < 0 {
			return h.pursue(ctx, number, t, found.Kind)
		}
		like = cmp.Or(like, h.report.Findings[i])
	}
	t.discard()
	if like == nil {
		if t.Verdict != lab.Pass {
			h.report.Undecided++
		}
		return nil
	}
	h.say("      like %s", like.Dir)
	return like.saveSimilar(h.options.Lab.Seed, number, t.plan)
}

// pursue shrinks a failure, replays it and saves it. If it is interrupted, it saves what it has.
func (h *hunt) pursue(ctx context.Context, number int, original trial, kind history.Kind) error {
	evidence := original
	defer func() { evidence.discard() }()
	shows := func(p plan, stopAt history.Kind) bool {
		t, err := h.try(ctx, p, stopAt)
		if err != nil || !t.Findings.Has(kind) {
			t.discard()
			return false
		}
		if stopAt == "" || p.text("") != evidence.text("") {
			evidence, t = t, evidence
		}
		t.discard()
		return true
	}
	began := time.Now()
	smallest := shrink(original.plan, func(p plan) bool {
		return ctx.Err() == nil && time.Now().Before(h.deadline) && time.Since(began) < h.options.Shrink && shows(p, kind)
	})

	finding := &Finding{Kind: kind, Experiment: number, Steps: smallest.steps, plan: smallest}
	for h.options.Shrink > 0 && finding.Replays < replays && ctx.Err() == nil {
		// One whole run gives the evidence. The others need only show the fault.
		stopAt := kind
		if finding.Shown == 0 {
			stopAt = ""
		}
		if shows(smallest, stopAt) {
			finding.Shown++
		}
		if ctx.Err() == nil {
			finding.Replays++
		}
	}
	for _, found := range evidence.Findings {
		finding.symptoms = append(finding.symptoms, symptomOf(found))
	}
	h.report.Findings = append(h.report.Findings, finding)
	if err := h.save(finding, original.plan, evidence); err != nil {
		return err
	}
	h.say("      %s. %s: %s", strings.Join(smallest.faults(), " "), finding.describeReplays(), finding.File)
	if ctx.Err() != nil {
		return lab.ErrInterrupted
	}
	return nil
}
