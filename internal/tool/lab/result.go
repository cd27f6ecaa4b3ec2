package lab

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/workload"
)

// Verdict is what an experiment showed.
type Verdict string

// The verdicts of an experiment.
const (
	Pass         Verdict = "pass"
	Fail         Verdict = "fail"
	Inconclusive Verdict = "inconclusive" // nothing was wrong, but something could not be staged or judged
)

// Result is the outcome of one scenario on one server. Times count from the
// start of the workload.
type Result struct {
	Scenario string  `json:"scenario"`
	About    string  `json:"about,omitempty"`
	Server   string  `json:"server"`
	Seed     *uint64 `json:"seed,omitempty"`
	Verdict  Verdict `json:"verdict"`
	Setup
	// Column and Run, from 1, place it in a study.
	Column
	Run int `json:"run,omitempty"`

	Acknowledged  int `json:"acknowledged_writes"`
	Lost          int `json:"lost_writes"`          // acknowledged, and missing at the end
	Excused       int `json:"excused_writes"`       // also missing, but the faults destroyed every copy
	Indeterminate int `json:"indeterminate_writes"` // never answered, so either outcome is right
	Revenant      int `json:"refused_but_applied_writes"`
	Reads         int `json:"reads"`
	StaleReads    int `json:"stale_reads"`
	// Linearizable is nil if the checker ran out of time.
	Linearizable *bool `json:"linearizable"`
	// OutageMs is the longest time in which some busy slot acknowledged no write.
	OutageMs float64 `json:"outage_ms"`
	// Unended means that it took a repair to end that outage.
	Unended bool `json:"outage_unended,omitempty"`
	// The latencies are of the commands that succeeded.
	LatencyP50Ms float64       `json:"latency_p50_ms"`
	LatencyP99Ms float64       `json:"latency_p99_ms"`
	Client       *ClientResult `json:"client,omitempty"`

	DurationMs float64          `json:"duration_ms"`
	Errors     map[string]int   `json:"client_errors"` // by kind, after following redirects
	Problems   []string         `json:"problems,omitempty"`
	Findings   history.Findings `json:"findings,omitempty"`
	// StalledMs is how long the machine itself stood still, and Extensions how often a shard got more time for that.
	StalledMs  float64 `json:"stalled_ms"`
	Extensions int     `json:"extended_bounds"`
	// Undecided says what the lab could not judge, and why.
	Undecided string `json:"undecided,omitempty"`
	// Remarks say what else bears on the figures.
	Remarks []string `json:"remarks,omitempty"`
	// Unchecked names a check that the server's settings forbid, which does not change the verdict.
	Unchecked string `json:"unchecked,omitempty"`
	Dir       string `json:"dir,omitempty"` // of the nodes' files, if kept

	// Nodes names the nodes by index, if they have names.
	Nodes []string `json:"nodes,omitempty"`
	// Shards has each node's shard, or -1.
	Shards    []int        `json:"shards"`
	Failovers []Failover   `json:"failovers"`
	Outages   []Outage     `json:"outages"`
	Losses    []Loss       `json:"losses,omitempty"`
	Events    []Event      `json:"events"`
	Roles     []RoleChange `json:"roles"`
	Timeline  []Interval   `json:"timeline"`

	// History has every command. It is too long for the report.
	History []*history.Op `json:"-"`
}

// RoleChange is the moment at which a node was first seen in a role.
type RoleChange struct {
	AtMs      float64 `json:"at_ms"`
	Node      int     `json:"node"`
	Role      string  `json:"role"`                  // primary, replica, or down if it did not answer
	OutOfSync bool    `json:"out_of_sync,omitempty"` // of a replica
	Refusing  bool    `json:"refusing,omitempty"`    // of a primary that serves nothing
}

// Event is a step of the scenario as it happened.
type Event struct {
	AtMs     float64 `json:"at_ms"`
	Step     string  `json:"step"`
	Detail   string  `json:"detail,omitempty"`
	Repair   bool    `json:"repair"`           // it ends a fault
	OutageMs float64 `json:"outage_ms"`        // the longest that began with this step
	Moment   bool    `json:"moment,omitempty"` // it was only waited for
	// Skipped says why the step was left out, and Refused what the cluster answered to an operator.
	Skipped string `json:"skipped,omitempty"`
	Refused string `json:"refused,omitempty"`
	// Reply is what the cluster answered to a command that the step sent.
	Reply string `json:"reply,omitempty"`
	// Unstaged means that it was skipped because it could never run here.
	Unstaged bool `json:"unstaged,omitempty"`
}

// Label describes the event in a few words.
func (e Event) Label() string {
	label := e.Step
	if e.Detail != "" {
		label += " (" + e.Detail + ")"
	}
	if e.Reply != "" {
		label += " → " + e.Reply
	}
	switch {
	case e.Skipped != "":
		label += ": skipped, " + e.Skipped
	case e.Refused != "":
		label += ": not done, " + e.Refused
	}
	return label
}

// Class says in a word what sort of event it is.
func (e Event) Class() string {
	switch {
	case e.Skipped != "":
		return "skipped"
	case e.Moment:
		return "moment"
	case e.Repair:
		return "repair"
	}
	return "fault"
}

func (r *Result) nodeName(node int) string {
	if node >= 0 && node < len(r.Nodes) {
		return r.Nodes[node]
	}
	return fmt.Sprint("node ", node)
}

func (r *Result) shardOf(node int) int {
	if node >= 0 && node < len(r.Shards) {
		return r.Shards[node]
	}
	return noShard
}

// conclude fills in the figures and the verdict. Outages are measured in the slots given.
func (r *Result) conclude(ops []*history.Op, checked workload.Outcome, slots []int, duration time.Duration) {
	r.History, r.DurationMs = ops, toMs(duration)
	r.tally(ops)
	r.measureOutages(ops, slots, duration)
	r.Timeline = timelineOf(ops, duration)
	r.Losses = lossesIn(ops)
	r.measureLatency(ops)
	r.Lost, r.Excused, r.Revenant = checked.Lost, checked.Excused, checked.Revenant
	r.StaleReads, r.Linearizable = checked.StaleReads, checked.Linearizable
	for _, finding := range checked.Findings {
		r.Findings.Add(finding)
	}
	for _, finding := range r.Findings {
		if slices.Contains([]history.Kind{history.Crash, history.BadShutdown, history.NotRecovered}, finding.Kind) {
			r.Problems = append(r.Problems, finding.Text)
		}
	}
	if r.Acknowledged == 0 {
		r.Problems = append(r.Problems, "no write was acknowledged")
	}
	switch {
	case len(r.Findings)+len(r.Problems) > 0:
		r.Verdict = Fail
	case r.Linearizable == nil || r.Undecided != "" || slices.ContainsFunc(r.Events, func(e Event) bool { return e.Unstaged }):
		r.Verdict = Inconclusive
	default:
		r.Verdict = Pass
	}
}

func (r *Result) tally(ops []*history.Op) {
	r.Errors = map[string]int{}
	for _, op := range ops {
		switch {
		case op.Action == history.Audit:
		case !op.IsDone():
			r.Errors[op.Failure]++
		case op.IsWrite():
			r.Acknowledged++
		case op.Action != history.Other:
			r.Reads++
		}
		if op.IsWrite() && op.Outcome == loadgen.Unknown {
			r.Indeterminate++
		}
	}
}

func (r *Result) writeHistory(out io.Writer) error {
	buffered := bufio.NewWriter(out)
	encoder := json.NewEncoder(buffered)
	for _, op := range r.History {
		if err := encoder.Encode(op); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func toMs(d time.Duration) float64 {
	return math.Round(float64(d)/float64(10*time.Microsecond)) / 100
}
