package lab

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

const ms = time.Millisecond

func op(action action, value int64, outcome loadgen.Outcome, sent, answered time.Duration) operation {
	return operation{action: action, value: value, outcome: outcome, sent: sent, answered: answered}
}

func TestRegisterHistories(t *testing.T) {
	set := func(value int64, sent, answered time.Duration) operation {
		return op(overwrite, value, loadgen.Done, sent, answered)
	}
	get := func(value int64, sent, answered time.Duration) operation {
		return op(read, value, loadgen.Done, sent, answered)
	}
	unanswered := op(overwrite, 9, loadgen.Unknown, 10, 11)
	for name, test := range map[string]struct {
		history []operation
		stale   int
		want    porcupine.CheckResult
	}{
		"in order":                    {[]operation{get(absent, 0, 1), set(1, 2, 3), get(1, 4, 5)}, 0, porcupine.Ok},
		"old value during a write":    {[]operation{set(1, 0, 1), set(2, 2, 9), get(1, 3, 4)}, 0, porcupine.Ok},
		"overlapping writes":          {[]operation{set(1, 0, 5), set(2, 1, 6), get(1, 7, 8)}, 0, porcupine.Ok},
		"old value after a write":     {[]operation{set(1, 0, 1), set(2, 2, 3), get(1, 4, 5), get(1, 6, 7)}, 2, porcupine.Illegal},
		"wiped":                       {[]operation{set(1, 0, 1), get(absent, 2, 3)}, 1, porcupine.Illegal},
		"new value, then old":         {[]operation{set(1, 0, 1), set(2, 2, 9), get(2, 3, 4), get(1, 5, 6)}, 0, porcupine.Illegal},
		"unanswered, never applied":   {[]operation{set(1, 0, 1), unanswered, get(1, 20, 21)}, 0, porcupine.Ok},
		"unanswered, applied late":    {[]operation{unanswered, set(1, 20, 21), get(1, 22, 23), get(9, 30, 31)}, 0, porcupine.Ok},
		"unanswered, seen, undone":    {[]operation{set(1, 0, 1), unanswered, get(9, 20, 21), get(1, 22, 23)}, 1, porcupine.Illegal},
		"seen before it was sent":     {[]operation{get(9, 0, 1), unanswered}, 0, porcupine.Illegal},
		"refused but seen":            {[]operation{op(overwrite, 9, loadgen.Refused, 0, 1), get(9, 2, 3)}, 0, porcupine.Illegal},
		"a value that nobody wrote":   {[]operation{get(garbage, 0, 1)}, 0, porcupine.Illegal},
		"a failed read shows nothing": {[]operation{set(1, 0, 1), op(read, absent, loadgen.Unknown, 2, 3)}, 0, porcupine.Ok},
	} {
		if stale, got := checkRegisters(test.history); got != test.want || stale != test.stale {
			t.Errorf("%s: %s with %d stale reads, want %s with %d", name, got, stale, test.want, test.stale)
		}
	}
}

func created(outcome loadgen.Outcome, found bool, at time.Duration) operation {
	return operation{action: create, outcome: outcome, audited: true, found: found, sent: at - ms, answered: at}
}

func TestVerdictOnCreatedKeys(t *testing.T) {
	kept := created(loadgen.Done, true, ms)
	for name, test := range map[string]struct {
		history []operation
		want    Verdict
	}{
		"kept":                   {[]operation{kept, created(loadgen.Refused, false, ms)}, Pass},
		"unanswered, either way": {[]operation{kept, created(loadgen.Unknown, true, ms), created(loadgen.Unknown, false, ms)}, Pass},
		"lost":                   {[]operation{kept, created(loadgen.Done, false, ms)}, Fail},
		"refused but applied":    {[]operation{kept, created(loadgen.Refused, true, ms)}, Fail},
		"nothing acknowledged":   {[]operation{created(loadgen.Refused, false, ms)}, Fail},
	} {
		var result Result
		if result.judge(test.history, nil, 1, time.Second); result.Verdict != test.want {
			t.Errorf("%s: %s, want %s", name, result.Verdict, test.want)
		}
	}
}

func TestOutageOfOneSlotBelongsToItsFault(t *testing.T) {
	var history []operation
	for at := 10 * ms; at <= 3*time.Second; at += 10 * ms {
		healthy := created(loadgen.Done, true, at)
		healthy.group = 1
		if history = append(history, healthy); at <= 1010*ms || at >= 2510*ms {
			history = append(history, created(loadgen.Done, at != 1010*ms, at))
		}
	}
	result := &Result{Server: "<script>", Events: []Event{{AtMs: 1000, Step: "kill all"}, {AtMs: 1050, Step: "start", Repair: true}}}
	result.Roles = []RoleChange{{0, 1, "replica"}, {0, 0, "primary"}, {1000, 0, "down"}, {2500, 1, "primary"}}
	result.judge(history, nil, 2, 3*time.Second)
	if result.OutageMs != 1500 || result.Events[0].OutageMs != 1500 || result.Events[1].OutageMs != 10 {
		t.Errorf("outage %v ms, events %+v", result.OutageMs, result.Events)
	}

	var page bytes.Buffer
	if err := NewReport(result).WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"1500 ms", "writes later lost", "node 1: primary from 2.50 s", `class="promotion"`, "kill all"} {
		if !strings.Contains(page.String(), want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	for _, unwanted := range []string{"<script", "http", "NaN", "Inf", "ZgotmplZ"} {
		if strings.Contains(page.String(), unwanted) {
			t.Errorf("the page has %q", unwanted)
		}
	}
}
