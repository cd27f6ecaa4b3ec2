package observer

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/observe/status"
)

func TestDriftNamesTheMajorityAndStaysShort(t *testing.T) {
	report := &status.Report{Shards: []status.Shard{{}}}
	answers := map[string]selfAnswer{}
	for i := range 6 {
		addr := fmt.Sprint("n", i)
		report.Shards[0].Nodes = append(report.Shards[0].Nodes, status.Node{ID: addr, Addr: addr, Primary: i == 0})
		answers[addr] = selfAnswer{Reading: status.Reading{Version: "2"}, Profile: &profile{Options: map[string]string{"timeout": "0"}}}
	}
	if warnings := driftWarnings(report, answers, nil); len(warnings) > 0 {
		t.Fatalf("equal nodes: %q", warnings)
	}
	answers["n0"].Profile.Options["timeout"] = "9"
	answers["n0"].Profile.Libraries = map[string]string{"on its way to the replicas": "x"}
	answers["n1"].Profile.Users = digests(map[string]string{"a": "", "b": "", "c": "", "d": "", "e": "", "f": "", "g": ""}, userDigestBytes)
	answers["n5"] = selfAnswer{}
	warnings := driftWarnings(report, answers, nil)
	for _, want := range []string{
		"different versions: 2 on n0, n1, n2 and 2 others; an older build on n5.",
		`run CLUSTER GLOBAL CONFIG SET timeout "0".`,
		`To give all nodes that of n1, send it CLUSTER GLOBAL ACL SETUSER "a".`,
		"disagree on 2 other users as well.",
	} {
		if !strings.Contains(strings.Join(warnings, "\n"), want) || len(warnings) != 3+maxDriftWarnings {
			t.Errorf("%q is not in %q", want, warnings)
		}
	}
}
