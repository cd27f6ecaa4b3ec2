package app

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestOutagesFollowFromTheLines(t *testing.T) {
	// Each line has its time in milliseconds. The program ends with the last.
	for name, test := range map[string]struct{ lines, want string }{
		"all is well":        {"0 ok|50 ok|100 ok", ""},
		"a request hangs":    {"0 ok|3000 ok", "0-3000"},
		"requests fail":      {"0 ok|10 fail: refused|20 fail|40 ok", "0-40 refused"},
		"round the shards":   {"0 ok|900 fail x|910 ok|920 ok|1800 fail y|1810 ok", "0-1810 x"},
		"and slowly":         {"0 ok|200 fail|400 ok|600 ok|800 fail|1000 ok", "0-1000"},
		"two faults":         {"0 ok|10 fail|20 ok|1020 ok|1030 fail|1040 ok", "0-20|20-1020|1020-1040"},
		"one lane of two":    {"0 ok:a|0 ok:b|90 ok:a|180 ok:a|200 ok:b", "b 0-200"},
		"it never recovers":  {"0 ok|10 fail|500 done", "0-500 unended"},
		"it hangs for good":  {"0 ok|20000 done", "0-20000 unended"},
		"other words":        {"0 okay|500 failed|900 FAIL", ""},
		"tabs":               {"0 ok\t1ms|10 fail:\tno route|40 ok\t2ms", "0-40 no route"},
		"saved with a CR LF": {"0 ok\r|300 ok\r", "0-300"},
	} {
		p := &Program{options: Options{Echo: func(string) {}}}
		var at int64
		for line := range strings.SplitSeq(test.lines, "|") {
			when, text, _ := strings.Cut(line, " ")
			_, _ = fmt.Sscan(when, &at)
			p.note(text, time.UnixMilli(at))
		}
		var got []string
		for _, lane := range p.lanes {
			lane.end(time.UnixMilli(at))
			for _, o := range lane.Outages {
				if o.Unended {
					o.Reason = "unended"
				}
				got = append(got, strings.TrimSpace(fmt.Sprintf("%s %d-%d %s", lane.Name, o.From.UnixMilli(), o.Until.UnixMilli(), o.Reason)))
			}
		}
		if strings.Join(got, "|") != test.want {
			t.Errorf("%s: %q, want %q", name, got, test.want)
		}
	}
}

func TestAFloodOfLinesIsBounded(t *testing.T) {
	echoed := 0
	p := &Program{options: Options{Echo: func(string) { echoed++ }}}
	for i := range int64(3000) {
		for _, line := range []string{"ok", fmt.Sprint("ok:", i), "noise"} {
			p.note(line, time.Unix(i, 0))
		}
	}
	if len(p.lanes) != maxLanes+1 || len(p.lanes[0].Outages) != maxOutages || len(p.tail) != keptLines || echoed != maxEchoed {
		t.Errorf("%d lanes, %d outages, %d lines kept and %d echoed", len(p.lanes), len(p.lanes[0].Outages), len(p.tail), echoed)
	}
}

func TestNoChildOutlivesTheLab(t *testing.T) {
	p, err := Start(Options{Command: "trap '' TERM; sleep 600 & echo ok; wait", Echo: func(string) {}})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Stop(t.Context().Done())
	testkit.Eventually(t, "its start", p.HasReported)
	p.group.lifeline.Close() // as the end of this process would
	select {
	case <-p.drained: // nothing has its output open any more
	case <-testkit.Context(t).Done():
		p.group.signal(syscall.SIGKILL)
		t.Error("the program or its child still runs")
	}
}

func TestHowAProgramEnds(t *testing.T) {
	const loop = "echo ok; while :; do sleep 0.05; done"
	for _, test := range []struct {
		command, exit  string
		failed, itself bool
	}{
		{"echo ok", "exit status 0", false, true},
		{"echo ok; exit 3", "exit status 3", true, true},
		{"echo ok; no-such-program", "exit status 127", true, true},
		{`sh -c '` + loop + `'`, "ended by the lab", false, false},
		{`sh -c 'trap "exit 0" TERM; ` + loop + `'`, "exit status 0", false, false},
		{`sh -c 'trap "exit 7" TERM; ` + loop + `'`, "exit status 7", true, false},
	} {
		p, err := Start(Options{Command: test.command, Echo: func(string) {}})
		if err != nil {
			t.Fatal(err)
		}
		testkit.Eventually(t, test.command, func() bool { return p.HasReported() && p.HasEnded() == test.itself })
		if got := p.Stop(nil); got.Exit != test.exit || got.Failed != test.failed {
			t.Errorf("%s: %+v", test.command, got)
		}
	}
}
