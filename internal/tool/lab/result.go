package lab

import (
	"fmt"
	"math"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// Verdict is what an experiment showed.
type Verdict string

// The verdicts of an experiment.
const (
	Pass         Verdict = "pass"
	Fail         Verdict = "fail"
	Inconclusive Verdict = "inconclusive" // nothing was wrong, but the checker ran out of time
)

// Result is the outcome of one scenario on one server. Times count from the
// start of the workload.
type Result struct {
	Scenario string  `json:"scenario"`
	About    string  `json:"about,omitempty"`
	Server   string  `json:"server"`
	Seed     *uint64 `json:"seed,omitempty"`
	Verdict  Verdict `json:"verdict"`

	Acknowledged  int `json:"acknowledged_writes"`
	Lost          int `json:"lost_writes"`          // acknowledged, and missing at the end
	Indeterminate int `json:"indeterminate_writes"` // never answered, so either outcome is right
	Revenant      int `json:"refused_but_applied_writes"`
	Reads         int `json:"reads"`
	StaleReads    int `json:"stale_reads"`
	// Linearizable is nil if the checker ran out of time.
	Linearizable *bool `json:"linearizable"`
	// OutageMs is the longest time in which some busy slot acknowledged no write.
	OutageMs   float64        `json:"outage_ms"`
	DurationMs float64        `json:"duration_ms"`
	Errors     map[string]int `json:"client_errors"` // by kind, after following redirects
	Problems   []string       `json:"problems,omitempty"`
	Dir        string         `json:"dir,omitempty"` // of the nodes' files, if kept

	// Nodes names the nodes by index, if they have names.
	Nodes    []string     `json:"nodes,omitempty"`
	Events   []Event      `json:"events"`
	Roles    []RoleChange `json:"roles"`
	Timeline []Interval   `json:"timeline"`
}

// Event is a step of the scenario as it happened.
type Event struct {
	AtMs     float64 `json:"at_ms"`
	Step     string  `json:"step"`
	Detail   string  `json:"detail,omitempty"`
	Repair   bool    `json:"repair"`    // it ends a fault
	OutageMs float64 `json:"outage_ms"` // the longest that began with this step
}

// Label describes the event in a few words.
func (e Event) Label() string {
	if e.Detail == "" {
		return e.Step
	}
	return fmt.Sprintf("%s (%s)", e.Step, e.Detail)
}

func (r *Result) nodeName(node int) string {
	if node < len(r.Nodes) {
		return r.Nodes[node]
	}
	return fmt.Sprint("node ", node)
}

func (r *Result) judge(history, finalReads []operation, groups int, duration time.Duration) {
	r.DurationMs = toMs(duration)
	r.tally(history)
	r.measureOutages(history, groups, duration)
	r.Timeline = timelineOf(history, duration)

	var check porcupine.CheckResult
	if r.StaleReads, check = checkRegisters(history, finalReads); check != porcupine.Unknown {
		r.Linearizable = new(check == porcupine.Ok)
	}
	if r.Acknowledged == 0 {
		r.Problems = append(r.Problems, "no write was acknowledged")
	}
	switch {
	case r.Lost+r.Revenant+r.StaleReads+len(r.Problems) > 0 || check == porcupine.Illegal:
		r.Verdict = Fail
	case check == porcupine.Unknown:
		r.Verdict = Inconclusive
	default:
		r.Verdict = Pass
	}
}

func (r *Result) tally(history []operation) {
	r.Errors = map[string]int{}
	for _, op := range history {
		switch {
		case op.outcome == loadgen.Done && op.isWrite():
			r.Acknowledged++
		case op.outcome == loadgen.Done:
			r.Reads++
		default:
			r.Errors[op.failure]++
		}
		switch {
		case op.isLost():
			r.Lost++
		case op.isRevenant():
			r.Revenant++
		case op.isWrite() && op.outcome == loadgen.Unknown:
			r.Indeterminate++
		}
	}
}

func toMs(d time.Duration) float64 {
	return math.Round(float64(d)/float64(10*time.Microsecond)) / 100
}
