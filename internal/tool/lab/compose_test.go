package lab

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/tool/local"
)

func TestAScenarioTakesTheShapeOfARunningCluster(t *testing.T) {
	view := local.View{
		{ID: "a", Addr: "a:1", Slots: []string{"7", "9000-16383"}}, {PrimaryID: "a"},
		{ID: "b", Addr: "b:1", Slots: []string{"0-6", "8-8999"}}, {PrimaryID: "b"},
		{ID: "spare"},
	}
	if got := fmt.Sprint(longestRuns(view)); got != "[{8 8999} {9000 16383}] <nil>" {
		t.Errorf("the longest runs are %s", got)
	}
	for shape, want := range map[string]string{
		"shards 2":             "{2 1 1}",
		"":                     "{2 1 1}",
		"kill primary:2":       "test:2: primary: takes a number from 0 to 1",
		"shards 3":             "written for `shards 3`, and the cluster has 2",
		"shards 2\nreplicas 2": "written for `replicas 2`, and a:1 has 1",
	} {
		scenario, err := Parse("test", "version 1\n"+shape+"\nsettle")
		if err != nil {
			t.Fatal(err)
		}
		fitted, err := scenario.fitTo(view)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(fitted.shape)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", shape, got, want)
		}
	}
}
