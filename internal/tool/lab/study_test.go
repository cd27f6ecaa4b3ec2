package lab

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/tool/local"
)

func TestBadVariationsAreRefusedBeforeAnyRun(t *testing.T) {
	self, err := local.FindProgram("sluice")
	if err != nil {
		t.Fatal(err)
	}
	scenario, err := Find("two-primaries")
	if err != nil {
		t.Fatal(err)
	}
	for vary, want := range map[string]string{
		"cluster-node-timeout":          "two values or more",
		"cluster-node-timeout=500":      "two values or more",
		"cluster-node-timeout=500,500":  `"500" twice`,
		"cluster-node-timeout=500,soon": "soon",
		"cluster-node-timout=500,1000":  `did you mean "cluster-node-timeout"`,
		"requirepass=a,b":               "would show its values",
		"maxmemory=1gb,2gb":             "both to --vary and after --",
		"shards=1,3":                    "shards=1: two-primaries:5: primary: takes a number from 0 to 0",
		"replicas=1,9":                  "replicas takes a number from 0 to 4",
		"--Durability=sync, async":      "<nil>",
		"save=,900 1":                   "<nil>",
	} {
		study := Study{Scenario: scenario, Options: Options{Program: self, ServerArgs: []string{"--maxmemory", "1gb"}}}
		if study.Vary, err = ParseVariation(vary); err == nil {
			err = errors.Join(study.Check(), study.CheckOptions())
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", vary, err, want)
		}
	}
}

func TestColumnsAreNamedByWhatDiffers(t *testing.T) {
	old, current := local.Program{Path: "/old/sluice"}, local.Program{Path: "/new/sluice"}
	for want, study := range map[string]Study{
		"sluice":                                    {Options: Options{Program: current, ServerArgs: []string{"--hz", "1"}}},
		"/new/sluice; /old/sluice":                  {Options: Options{Program: current}, Peer: old},
		"sluice; sluice (peer)":                     {Options: Options{Program: current}, Peer: current},
		"sluice, hz 1; sluice, hz 2":                {Options: Options{Program: current}, Vary: Variation{"hz", []string{"1", "2"}}},
		"sluice, hz 1, masterauth (hidden); sluice": {Options: Options{Program: current, ServerArgs: []string{"--hz=1", "--masterauth", "x"}}, Peer: current},
	} {
		trials, err := study.plan(t.Context())
		var names []string
		for _, trial := range trials {
			names = append(names, trial.name(study.Vary.Name))
		}
		if got := strings.Join(names, "; "); got != want {
			t.Errorf("got %q (%v), want %q", got, err, want)
		}
	}
}

func TestAnOptionThatCannotTakeEffectGetsAWarning(t *testing.T) {
	for _, test := range []struct{ steps, args, appendOnly, want string }{
		{"kill all", "--appendfsync always", "no", "appendfsync has no effect, since appendonly is no"},
		{"option appendfsync no\nkill all", "", "no", "appendfsync has no effect"},
		{"kill all", "--appendfsync always", "yes", ""},
		{"config all appendonly yes", "--appendfsync always", "no", ""},
		{"replicas 0\nkill all", "--durability async", "no", "the shards have no replicas"},
		{"kill all", "--io-threads 4", "no", "io-threads has no effect"},
	} {
		scenario, err := Parse("test", "version 1\n"+test.steps)
		if err != nil {
			t.Fatal(err)
		}
		options := Options{Program: local.Program{IsSluice: true}, ServerArgs: strings.Fields(test.args)}
		got := strings.Join(describeSetup(scenario, options, map[string]string{"appendonly": test.appendOnly}).Warnings, "; ")
		if !strings.Contains(got, test.want) || (got == "") != (test.want == "") {
			t.Errorf("%+v: %q", test, got)
		}
	}
}

func TestAStudyShowsMediansAndHidesNoLoss(t *testing.T) {
	var results []*Result
	for run, outage := range []float64{700, 500, 600} {
		for _, value := range []int{500, 2000} {
			results = append(results, &Result{
				Server: "sluice", Column: Column{Series: "sluice", Value: fmt.Sprint(value)}, Run: run + 1, Verdict: Pass, Linearizable: new(true),
				OutageMs: outage + float64(value), DurationMs: 5000, Setup: Setup{Version: "1.2.3", Options: map[string]string{"timeout": fmt.Sprint(value), "save": ""}},
			})
		}
	}
	results[1].Lost, results[1].Verdict = 7, Fail
	report := NewReport(results...)
	report.Varied = "timeout"
	var text, page bytes.Buffer
	if err := errors.Join(report.WriteText(&text), report.WriteHTML(&page)); err != nil || report.Verdict() != Fail {
		t.Fatalf("%v, with the verdict %s", err, report.Verdict())
	}
	table := strings.Join(strings.Fields(text.String()), " ")
	for _, want := range []string{
		"timeout 500 2000", "outage 1100 ms 2600 ms least to most 1000–1200 2500–2700", "Lost writes, in all 0 7", "PASS FAIL in 1 of 3", `sluice 1.2.3: save ""`,
	} {
		if !strings.Contains(table, want) {
			t.Errorf("no %q in\n%s", want, &text)
		}
	}
	wantPage(t, page.String(), "median and range of 3 runs", "sluice: 2500 ms to 2700 ms", "sluice, timeout 2000, run 1")
	if interrupted := NewReport(results[:5]...).setups()[0]; !strings.Contains(interrupted, "medians of 2 or 3 runs") {
		t.Errorf("after an unfinished round: %s", interrupted)
	}
	results[1].IsPeer = true
	if report.Verdict() != Pass {
		t.Error("the peer's failure counts")
	}
}
