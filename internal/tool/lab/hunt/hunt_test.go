package hunt

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/tool/lab"
	"github.com/sluice/sluice/internal/tool/lab/history"
)

// verbsDrawn checks that many draws are sound scenarios which need no root, and returns their verbs.
func verbsDrawn(t *testing.T, lacking map[lab.Means]error, withUpgrades bool) map[string]bool {
	verbs := map[string]bool{}
	for number := range 2000 {
		p := draw(7, number, lacking, withUpgrades)
		if scenario, err := lab.Parse("drawn", p.text("a test")); err != nil || scenario.NeedsNetwork() {
			t.Fatalf("%v:\n%s", err, p.text(""))
		}
		for _, step := range p.steps {
			verbs[verbOf(step)] = true
		}
	}
	return verbs
}

func TestEveryFaultIsDrawn(t *testing.T) {
	verbs := verbsDrawn(t, nil, true)
	for _, verb := range strings.Fields(`kill stop restart freeze wipe back-up roll-back power-cut fill-disk fail-disk fail-syncs slow-disk
		isolate mute deafen cut slow-link reset squeeze script big-write load idle handover force-failover begin-migration
		begin-moving-keys reassign add-node remove-node save rewrite config upgrade await recover`) {
		if !verbs[verb] {
			t.Errorf("%s is never drawn", verb)
		}
	}
}

func TestNoFaultIsDrawnThatCannotBeStaged(t *testing.T) {
	lack := errors.New("not here")
	verbs := verbsDrawn(t, map[lab.Means]error{lab.Disks: lack, lab.Relay: lack}, false)
	for _, verb := range strings.Fields("power-cut fill-disk slow-disk isolate cut reset upgrade") {
		if verbs[verb] {
			t.Errorf("%s is drawn", verb)
		}
	}
}

func TestTheSeedDecidesTheExperiments(t *testing.T) {
	if first := draw(7, 1, nil, false); !reflect.DeepEqual(first, draw(7, 1, nil, false)) || reflect.DeepEqual(first, draw(8, 1, nil, false)) {
		t.Error("an experiment does not follow from its seed")
	}
}

func TestMixedReleasesMeetOneFaultAtATime(t *testing.T) {
	for number := range 500 {
		p := draw(7, number, nil, true)
		first := slices.IndexFunc(p.steps, func(step string) bool { return verbOf(step) == "upgrade" })
		if first < 0 {
			continue
		}
		for _, between := range strings.SplitAfter(strings.Join(p.steps[first:], "\n"), "settle") {
			faults := slices.DeleteFunc(plan{steps: strings.Split(strings.TrimSpace(between), "\n")}.faults(), func(verb string) bool { return verb == "upgrade" })
			if len(faults) > 1 {
				t.Fatalf("%v overlap in:\n%s", faults, p.text(""))
			}
		}
	}
}

func TestShrinkingKeepsOnlyWhatTheFailureNeeds(t *testing.T) {
	big := plan{
		options: []string{"save 1 1", "appendonly yes", "big-key-bytes 1"}, workloads: []string{"lists", "queues", "big"},
		steps: strings.Split("wait 1s,load 0 1mb,freeze leader,wait 2s,thaw,cut all all,await shrink 0,save all,kill it,wait 3s,reset all all,recover", ","),
	}
	needed := plan{options: []string{"appendonly yes"}, steps: []string{"cut", "kill"}}
	runs := 0
	got := shrink(big, func(p plan) bool {
		runs++
		return p.includes(needed) && slices.Contains(p.workloads, "queues")
	})
	want := plan{options: needed.options, workloads: []string{"queues"}, steps: []string{"wait 1s", "cut all all", "await shrink 0", "kill it", "wait 3s", "recover"}}
	if !reflect.DeepEqual(got, want) || runs > 20 {
		t.Errorf("after %d runs: %+v", runs, got)
	}
}

func TestWhichFailuresAFindingExplains(t *testing.T) {
	steps := func(verbs string) plan { return plan{steps: strings.Fields(verbs)} }
	lost, crash := history.Finding{Kind: history.LostWrite}, history.Finding{Kind: history.Crash, Text: "node 1 crashed: disk\nstack"}
	known := &Finding{Shown: 4, plan: steps("freeze wait restart"), symptoms: []string{symptomOf(lost), symptomOf(crash)}}
	for name, test := range map[string]struct {
		failed plan
		found  history.Finding
		want   bool
	}{
		"the same faults among others": {steps("cut freeze save restart"), lost, true},
		"in another order":             {steps("restart freeze"), lost, false},
		"another kind":                 {steps("freeze restart"), history.Finding{Kind: history.NotServed}, false},
		"the same panic elsewhere":     {steps("cut"), history.Finding{Kind: history.Crash, Text: "node 2 crashed: disk\nother"}, true},
		"another panic":                {steps("freeze restart"), history.Finding{Kind: history.Crash, Text: "node 1 crashed: index"}, false},
	} {
		if got := known.explains(test.failed, test.found); got != test.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
