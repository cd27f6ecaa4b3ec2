package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestBadScenariosNameTheLine(t *testing.T) {
	for text, want := range map[string]string{
		"kill all":                               `f:1: a scenario begins with "version 1"`,
		"version 2\nkill all":                    `f:1: a scenario begins with "version 1"`,
		"version 1\n# nothing":                   "f has no steps",
		"version 1\n\nexplode all":               `f:3: there is no step "explode"`,
		"version 1\nkill":                        "f:2: kill takes nodes",
		"version 1\nkill primary":                "primary: takes a number from 0 to 2",
		"version 1\nkill node:6":                 "node: takes a number from 0 to 5",
		"version 1\nkill leader:1":               `"leader:1" is not`,
		"version 1\nreplicas 0\nkill replica:0":  "f:3: this cluster has no replicas",
		"version 1\nwait 3":                      "wait takes a time",
		"version 1\nwait 1h":                     "up to 10m",
		"version 1\nwait 1s\nshards 2":           "f:3: shards must come before the first step",
		"version 1\nshards 0":                    "shards takes a number from 1 to 10",
		"version 1\nshards 1\nmigrate 0":         "needs at least two shards",
		"version 1\noption appendonly":           "name and its value",
		"version 1\ncut leader":                  "cut takes the two ends of a link",
		"version 1\nslow-link leader all":        "slow-link takes a time",
		"version 1\nslow-disk 3s":                "slow-disk takes nodes",
		"version 1\nload 0 8":                    "load takes a size such as 500kb",
		"version 1\nload 0 1mb fast":             `not "1mb fast"`,
		"version 1\nawait dawn 0":                "await takes one of catch-up,",
		"version 1\nawait sync":                  "await takes a number from 0 to 2",
		"version 1\nbegin-migration 0 soon":      "takes one of connecting,",
		"version 1\nconfig all appendonly":       "name and its value",
		"version 1\nsqueeze all 0%":              "squeeze takes a number from 1",
		"version 1\nworkload cakes":              "workload takes some of keys,",
		"version 1\ntolerate anything":           "tolerate takes the word reported-loss",
		"version 1\nadd-node 0\nkill node:7":     "node: takes a number from 0 to 6",
		"version 1\nwait 0 timeouts":             "up to 100 timeouts",
		"version 1\nwait NaN timeouts":           "up to 100 timeouts",
		"version 1\nawait-recovery 3":            "await-recovery takes a number from 0 to 2",
		"version 1\nsend all":                    "send takes a command",
		"version 1\nsend SET a \"b":              "f:2: send has unbalanced quotes",
		"version 1\npopulate many":               "populate takes a number from 1",
		"version 1\npopulate 10 -5":              "and then the size of each",
		"version 1\npopulate 1000000 1mb":        "at most 8 GB",
		"version 1\nheal all":                    "heal takes no arguments",
		"version 1\nrandom 5 everything at once": "random takes a number",
	} {
		if _, err := Parse("f", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAScenarioSavedOnWindows(t *testing.T) {
	path := filepath.Join(t.TempDir(), "test.lab")
	if err := os.WriteFile(path, []byte("\ufeffversion 1\r\nkill all\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if scenario, err := Find(path); err != nil || len(scenario.steps) != 1 || scenario.steps[0].String() != "kill all" {
		t.Errorf("got %+v, %v", scenario, err)
	}
}

func TestOnlyPartitionsNeedRoot(t *testing.T) {
	for _, scenario := range BuiltIn() {
		cuts := slices.ContainsFunc(scenario.plan(1, 200), func(s step) bool { return s.verb.cutsLinks() })
		if want := strings.Contains(scenario.Name, "partition"); scenario.NeedsNetwork() != want || cuts != want {
			t.Errorf("%s: needs a network: %v; cuts links: %v", scenario.Name, scenario.NeedsNetwork(), cuts)
		}
	}
}

func TestSeedDecidesTheFaults(t *testing.T) {
	scenario, err := Find("random-partition")
	if err != nil {
		t.Fatal(err)
	}
	plan := scenario.plan(7, 100)
	if !reflect.DeepEqual(plan, scenario.plan(7, 100)) || reflect.DeepEqual(plan, scenario.plan(8, 100)) {
		t.Error("the plan does not follow from the seed")
	}
	faults := slices.DeleteFunc(plan, func(s step) bool { return len(s.nodes) == 0 })
	if len(faults) != 100 {
		t.Errorf("%d faults, want 100", len(faults))
	}
}

func TestASentCommandIsQuotedAsInRedisCli(t *testing.T) {
	for line, want := range map[string]string{
		"send PING":                             `[] ["PING"]`,
		"send primary:0 all GET a:b # why not?": `[primary:0 all] ["GET" "a:b"]`,
		`send SET a#1 "x # y" # it's quoted`:    `[] ["SET" "a#1" "x # y"]`,
		"send it SET a ''\r":                    `[it] ["SET" "a" ""]`,
	} {
		scenario, err := Parse("f", "version 1\n"+line)
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%v %q", scenario.steps[0].nodes, scenario.steps[0].words); got != want {
			t.Errorf("%s: %s, want %s", line, got, want)
		}
	}
}
