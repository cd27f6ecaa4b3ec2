package bench

import (
	"errors"
	"os/exec"
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/netns"
)

const reportVersion = 1

// Report is the outcome of a run, and the form of its JSON.
type Report struct {
	Version int    `json:"version"`
	Machine string `json:"machine"`
	Server  string `json:"server"`
	Peer    string `json:"peer,omitempty"`
	// Options were given to the server, and not to the peer.
	Options []string  `json:"options,omitempty"`
	Scale   float64   `json:"scale"`
	Runs    int       `json:"runs"`
	Results []*Result `json:"results"`
}

func newReport(options Options, subjects []subject) *Report {
	report := &Report{Version: reportVersion, Machine: describeMachine(), Server: subjects[serverSide].label, Options: options.ServerArgs, Scale: options.Scale, Runs: options.Runs}
	if options.Peer != "" {
		report.Peer = subjects[peerSide].label
	}
	return report
}

// Count returns how many rows have a verdict.
func (r *Report) Count(verdict Verdict) int {
	count := 0
	for _, result := range r.Results {
		if result.Verdict == verdict {
			count++
		}
	}
	return count
}

// Verdict is how a row stands to its target.
type Verdict string

// The verdicts of a row.
const (
	Met      Verdict = "met"
	Missed   Verdict = "missed"
	Measured Verdict = "measured" // there is no target, or no peer to hold it against
	Skipped  Verdict = "skipped"
	Failed   Verdict = "failed" // a server gave an error or wrong data
)

// Result is one row's figures.
type Result struct {
	Row
	Server  *Figure  `json:"server"`
	Peer    *Figure  `json:"peer,omitempty"`
	Tuned   *Figure  `json:"tuned_peer,omitempty"`
	Ratio   *float64 `json:"ratio,omitempty"` // of the server's median to the peer's
	Verdict Verdict  `json:"verdict"`
}

// figureFor returns nil for a side that the row does not have.
func (r *Result) figureFor(s side) *Figure {
	if s == tunedSide && !r.Tunable {
		return nil
	}
	figure := [...]**Figure{serverSide: &r.Server, peerSide: &r.Peer, tunedSide: &r.Tuned}[s]
	if *figure == nil {
		*figure = &Figure{}
	}
	return *figure
}

func (r *Result) judge() {
	failed := false
	for _, figure := range []*Figure{r.Server, r.Peer, r.Tuned} {
		if figure != nil {
			figure.Median, figure.CPUMedian = median(figure.Samples), median(figure.CPUSamples)
			figure.P99Median = median(figure.P99Samples)
			failed = failed || figure.Error != ""
		}
	}
	if r.Server.valid() && r.Peer.valid() && r.Peer.Median > 0 {
		r.Ratio = new(r.Server.Median / r.Peer.Median)
	}
	var met bool
	switch bound, limit := r.Target.Bound, r.Target.Value; {
	case failed:
		r.Verdict = Failed
		return
	case !r.Server.valid():
		r.Verdict = Skipped
		return
	case r.Server.Median < r.MetUnder:
		met = true
	case r.CPUTarget > 0 && r.Ratio != nil:
		met = r.Server.CPUMedian <= r.CPUTarget*r.Peer.CPUMedian
	case bound == valueAtMost && limit == 0:
		// "None" has to hold in every run, not in most.
		met = slices.Max(r.Server.Samples) == 0
	case bound == valueAtMost:
		met = r.Server.Median <= limit
	case bound == ratioAtMost && r.Ratio != nil:
		met = *r.Ratio <= limit
	case bound == ratioAtLeast && r.Ratio != nil:
		met = *r.Ratio >= limit
	default:
		r.Verdict = Measured
		return
	}
	if r.Verdict = Missed; met {
		r.Verdict = Met
	}
}

// Figure is one server's samples of one row.
type Figure struct {
	Median  float64   `json:"median"`
	Samples []float64 `json:"samples"`
	// The server's processor time for one request, in microseconds.
	CPUMedian  float64   `json:"cpu_us_median,omitempty"`
	CPUSamples []float64 `json:"cpu_us_samples,omitempty"`
	// The wait for the replies to all that a client has in flight, in milliseconds.
	P99Median  float64   `json:"p99_ms_median,omitempty"`
	P99Samples []float64 `json:"p99_ms_samples,omitempty"`
	Skipped    string    `json:"skipped,omitempty"`
	Error      string    `json:"error,omitempty"`
}

func (f *Figure) fail(err error) {
	if _, skip := errors.AsType[skipError](err); skip || errors.Is(err, exec.ErrNotFound) || errors.Is(err, netns.ErrUnavailable) {
		f.Skipped = err.Error()
	} else {
		f.Error = err.Error()
	}
}

func (f *Figure) wantsMore() bool { return f.Error == "" && f.Skipped == "" }

func (f *Figure) valid() bool { return f != nil && f.wantsMore() && len(f.Samples) > 0 }

func median(samples []float64) float64 {
	if len(samples) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
