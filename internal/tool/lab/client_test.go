package lab

import (
	"strings"
	"testing"
)

func TestAClientThatEndsEarlyCannotPass(t *testing.T) {
	events := []Event{{AtMs: 1000, Step: "kill"}, {AtMs: 3000, Step: "freeze"}, {AtMs: 9000, Step: "thaw", Repair: true}}
	for _, test := range []struct {
		endedMs, recoveredMs float64
		want                 string
	}{
		{500, 4000, "before the first fault"},
		{2000, 0, "before the faults were over"},
		{3500, 4000, "before the faults were over"},
		{5000, 4000, ""},
	} {
		r := Result{Events: events}
		r.addClient(&ClientResult{Successes: 1, Lanes: []ClientLane{{}}}, test.endedMs, test.recoveredMs)
		if !strings.Contains(r.Undecided, test.want) || (r.Undecided == "") != (test.want == "") {
			t.Errorf("%+v: %q", test, r.Undecided)
		}
	}
}

func TestTheReportNamesALaneThatNeverRecovered(t *testing.T) {
	var r Result
	r.addClient(&ClientResult{Successes: 1, Lanes: []ClientLane{{Name: "orders", Outages: []ClientOutage{{Unended: true}}}, {Name: "carts"}}}, 1000, 0)
	if len(r.Remarks) != 1 || !strings.HasSuffix(r.Remarks[0], "no longer printed ok:orders") {
		t.Errorf("%q", r.Remarks)
	}
}

func TestAClientsWordsDoNotSteerTheTerminal(t *testing.T) {
	if got, want := printable(describeSuccesses([]string{"", "\x1b[2Jé\u202e"})), "ok, ok: [2Jé "; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
