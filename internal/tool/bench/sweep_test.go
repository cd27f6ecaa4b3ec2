package bench

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

func TestScriptRepeatsWhatIsInBraces(t *testing.T) {
	var got pipeline
	got.add("RPUSH @a {%index} %index; {DEL %index;} LLEN @a", place{size: 2, dataCopy: 3, element: 7})
	var want []byte
	for _, command := range []string{"RPUSH a:3 0 1 7", "DEL 0", "DEL 1", "LLEN a:3"} {
		want = resp.AppendCommandStrings(want, strings.Fields(command)...)
	}
	if string(got.request) != string(want) || got.replies != 4 {
		t.Errorf("%d replies to %q", got.replies, got.request)
	}
}

func TestFamiliesRunOnlyWhenNamed(t *testing.T) {
	row := Row{ID: "hash/hget/10", Group: familiesGroup}
	for name, want := range map[string]bool{"": false, "families": true, "hash": true, "hash/hget": true, "hash/hget/10": true, "hash/h": false} {
		if got := (Options{Only: strings.Fields(name)}).selects(row); got != want {
			t.Errorf("%q selects it: %v", name, got)
		}
	}
}

func TestAnErrorReplyFailsItsRowAlone(t *testing.T) {
	server := testkit.StartRedis(t, "--rename-command", "HKEYS", "")
	report, err := Run(t.Context(), Options{Server: server.Addr(), Only: []string{familiesGroup}, Runs: 1, Scale: minScale}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	var unmeasured []string
	for _, result := range report.Results {
		if result.Verdict != Measured {
			unmeasured = append(unmeasured, result.ID+" "+string(result.Verdict))
		}
	}
	if !slices.Equal(unmeasured, []string{"hash/hkeys/10 failed", "hash/hkeys/1000 failed"}) {
		t.Errorf("got %q", unmeasured)
	}
}
