package lab

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/workload"
)

const ms = time.Millisecond

func created(slot int, outcome loadgen.Outcome, at time.Duration) *history.Op {
	return &history.Op{Action: history.Create, Slot: slot, Outcome: outcome, Sent: at - ms, Answered: at}
}

func TestVerdicts(t *testing.T) {
	kept, clean := []*history.Op{created(0, loadgen.Done, ms)}, workload.Outcome{Linearizable: new(true)}
	for name, test := range map[string]struct {
		ops     []*history.Op
		checked workload.Outcome
		events  []Event
		want    Verdict
	}{
		"nothing wrong":               {kept, clean, nil, Pass},
		"a finding":                   {kept, workload.Outcome{Findings: history.Findings{{Kind: history.LostWrite}}}, nil, Fail},
		"nothing acknowledged":        {[]*history.Op{created(0, loadgen.Refused, ms)}, clean, nil, Fail},
		"the checker ran out of time": {kept, workload.Outcome{}, nil, Inconclusive},
		"a fault that did not apply":  {kept, clean, []Event{{Skipped: "it is down"}}, Pass},
		"one that cannot be staged":   {kept, clean, []Event{{Skipped: "no FUSE", Unstaged: true}}, Inconclusive},
	} {
		result := Result{Events: test.events}
		if result.conclude(test.ops, test.checked, []int{0}, time.Second); result.Verdict != test.want {
			t.Errorf("%s: %s, want %s", name, result.Verdict, test.want)
		}
	}
}

func TestAReportShowsOutagesAndFindings(t *testing.T) {
	var ops []*history.Op
	for at := 10 * ms; at <= 3*time.Second; at += 10 * ms {
		if ops = append(ops, created(1, loadgen.Done, at)); at <= 1010*ms || at >= 2510*ms {
			ops = append(ops, created(0, loadgen.Done, at))
		}
	}
	lost := ops[len(ops)-1]
	lost.Lost, lost.Answered, lost.Command, lost.Reply = true, 2900*ms, "SET <script> 1", "OK\x1b[2J"
	checked := workload.Outcome{Lost: 1}
	checked.Findings.Add(history.Finding{Kind: history.LostWrite, Text: "It is gone.", Proof: []history.Op{*lost}})
	result := &Result{Server: "<script>", Events: []Event{{AtMs: 1000, Step: "kill all"}, {AtMs: 1050, Step: "start", Repair: true}}}
	result.Shards, result.Failovers = []int{0, 0}, []Failover{{2500, 0, 1}}
	result.Roles = []RoleChange{
		{Node: 1, Role: "replica", OutOfSync: true}, {Role: "primary"}, {AtMs: 1000, Role: "primary", Refusing: true}, {AtMs: 2500, Node: 1, Role: "primary"},
	}
	result.Client = &ClientResult{Command: "<script>", OutageMs: 1700, Lanes: []ClientLane{
		{Name: "<script>", UntilMs: 3000, Outages: []ClientOutage{{Period{1000, 2700}, 2, "timed out", false}}},
	}}
	ops = append(ops, &history.Op{Action: history.Create, Outcome: loadgen.Refused, Failure: "CLUSTERDOWN", Answered: 2 * time.Second})
	result.conclude(ops, checked, []int{0, 1}, 3*time.Second)
	if result.OutageMs != 1500 || result.Events[0].OutageMs != 1500 || result.Events[1].OutageMs != 10 {
		t.Errorf("outage %v ms, events %+v", result.OutageMs, result.Events)
	}

	var page, text bytes.Buffer
	if err := NewReport(result).WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	wantPage(t, page.String(),
		"1500 ms", "writes later lost", "node 1: primary from 2.50 s", "not in sync, from 0.00 s", `class="promotion"`, "kill all",
		"lost-write", "It is gone.", "SET &lt;script&gt; 1", `class="proof" transform`,
		"Shard 0 took no write for 1500 ms from 1.01 s", "node 0: primary that serves nothing, from 1.00 s", "━ CLUSTERDOWN",
		"node 0 acknowledged 1 writes that were later lost", "had 2 failures (timed out) for 1700 ms",
	)
	if err := NewReport(result).WriteText(&text); err != nil || !strings.Contains(text.String(), "lost-write: It is gone.") || strings.Contains(text.String(), "\x1b") {
		t.Errorf("%v: %q", err, &text)
	}
}

func TestAStallOfTheMachineExtendsABound(t *testing.T) {
	e := &experiment{began: time.Now().Add(-time.Minute)}
	if !e.isOverdue(30*time.Second, 20*time.Second) {
		t.Error("30 s are within 20 s")
	}
	e.stalls.timer.note(20*time.Second, 12*time.Second)
	if !e.isOverdue(30*time.Second, 20*time.Second) {
		t.Error("an earlier stall counts")
	}
	e.stalls.timer.note(45*time.Second, 12*time.Second)
	if e.isOverdue(30*time.Second, 20*time.Second) {
		t.Error("a stall of 12 s does not count")
	}
	e.stalls.processor.note(45*time.Second, 12*time.Second)
	if e.isOverloaded(30 * time.Second) {
		t.Error("one stall counts twice")
	}
	e.stalls.disk.note(50*time.Second, 5*time.Second)
	if !e.isOverloaded(30 * time.Second) {
		t.Error("17 s of 30 are not most of the time")
	}
}

func TestAWarningMustNameItsShard(t *testing.T) {
	const shards = `"shards": [{"id": "aaaaaaaaaaaa", "slots": "0-99", "nodes": [{"addr": "h:7001"}]}, {"id": "bbbbbbbbbbbb", "slots": "100-199", "nodes": [{"addr": "h:7002"}]}]`
	for warning, want := range map[string]bool{
		"Shard aaaaaaaa has a possible loss.": true,
		"Possible loss in slots 0-99.":        true,
		"A possible loss at h:7001.":          true,
		"Shard bbbbbbbb has a possible loss.": false,
		"h:7001 holds the level back.":        false,
	} {
		var report statusReport
		if err := json.Unmarshal([]byte(`{`+shards+`, "warnings": ["`+warning+`"]}`), &report); err != nil {
			t.Fatal(err)
		}
		if got := report.warnsOfLossAt([]string{"h:7001"}); got != want {
			t.Errorf("%q: %v", warning, got)
		}
	}
}

// wantPage checks that a page has some texts, and nothing that no report should.
func wantPage(t *testing.T, page string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	for _, unwanted := range []string{"<script", "http", "NaN", "Inf", "ZgotmplZ"} {
		if strings.Contains(page, unwanted) {
			t.Errorf("the page has %q", unwanted)
		}
	}
}
