package bench

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestVerdicts(t *testing.T) {
	samples := func(values ...float64) *Figure { return &Figure{Samples: values} }
	for name, test := range map[string]struct {
		target       Target
		server, peer *Figure
		want         Verdict
	}{
		"medians decide":        {Target{ratioAtMost, 0.02}, samples(2, 900, 1), samples(100, 100, 1), Met},
		"too slow":              {Target{ratioAtMost, 0.02}, samples(3), samples(100), Missed},
		"rate reached":          {Target{ratioAtLeast, 1.5}, samples(140, 160), samples(100), Met},
		"rate not reached":      {Target{ratioAtLeast, 1.5}, samples(149), samples(100), Missed},
		"one loss is a miss":    {Target{valueAtMost, 0}, samples(0, 1, 0), nil, Missed},
		"limit needs no peer":   {Target{valueAtMost, 40}, samples(39), nil, Met},
		"ratio needs a peer":    {Target{ratioAtMost, 1}, samples(1), nil, Measured},
		"a late failure counts": {Target{ratioAtMost, 1}, &Figure{Samples: []float64{1}, Error: "wrong data"}, samples(9), Failed},
		"skipped":               {Target{ratioAtMost, 1}, &Figure{Skipped: "no root"}, samples(9), Skipped},
	} {
		result := Result{Row: Row{Target: test.target}, Server: test.server, Peer: test.peer}
		if result.judge(); result.Verdict != test.want {
			t.Errorf("%s: %s, want %s", name, result.Verdict, test.want)
		}
	}
}

func TestProcessorTimeJudgesARowThatHasATargetForIt(t *testing.T) {
	for cpu, want := range map[float64]Verdict{1.9: Met, 2.1: Missed} {
		result := Result{
			Row:    applicationRow("id", "title"),
			Server: &Figure{Samples: []float64{100 * cpu}, CPUSamples: []float64{cpu}},
			Peer:   &Figure{Samples: []float64{200}, CPUSamples: []float64{2}},
		}
		if result.judge(); result.Verdict != want {
			t.Errorf("at %v µs: %s, want %s", cpu, result.Verdict, want)
		}
	}
}

func TestListingNoticesWrongReplies(t *testing.T) {
	body := func(indexes ...int) (encoded []byte) {
		for _, i := range indexes {
			encoded = appendName(encoded, memberPrefix, i)
		}
		return encoded
	}
	byScore := []int{5, 6, 7}
	slices.SortFunc(byScore, func(a, b int) int { return int(scoreOf(a) - scoreOf(b)) })
	want := listing{span: span{5, 3}, prefix: memberPrefix, byScore: true}
	if err := want.check(body(byScore...)); err != nil {
		t.Fatal(err)
	}
	for name, wrong := range map[string][]byte{
		"repeated":     body(byScore[0], byScore[0], byScore[2]),
		"foreign":      body(byScore[0], byScore[1], 8),
		"out of order": body(byScore[1], byScore[0], byScore[2]),
		"damaged":      bytes.Replace(body(byScore...), []byte("mem"), []byte("men"), 1),
	} {
		if want.check(wrong) == nil {
			t.Errorf("a %s member passed", name)
		}
	}
}

func TestEachRowHasItsOwnName(t *testing.T) {
	rows := Rows()
	for i, row := range rows {
		if slices.ContainsFunc(rows[i+1:], func(other Row) bool { return other.isNamed(row.ID) || row.isNamed(other.ID) }) {
			t.Errorf("%s is named twice", row.ID)
		}
	}
}

func TestSavedReportsJoinIntoOneChart(t *testing.T) {
	var paths []string
	for _, row := range []Row{delStall, keyMemory, delStall} {
		result := &Result{Row: row, Server: &Figure{Samples: []float64{float64(1 + len(paths))}}, Peer: &Figure{Samples: []float64{300}}}
		result.judge()
		text, _ := json.Marshal(Report{Version: reportVersion, Peer: "<peer>", Results: []*Result{result}})
		paths = append(paths, filepath.Join(t.TempDir(), "report.json"))
		if err := os.WriteFile(paths[len(paths)-1], text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	report, err := Load(paths)
	if err != nil {
		t.Fatal(err)
	}
	svg, err := report.Chart()
	var chart struct {
		Texts []string `xml:"text"`
	}
	if err != nil || xml.Unmarshal(svg, &chart) != nil {
		t.Fatalf("%v:\n%s", err, svg)
	}
	if !slices.Contains(chart.Texts, "3 ms against 300 ms") || !slices.Contains(chart.Texts, "2 B against 300 B") || slices.Contains(chart.Texts, "1 ms against 300 ms") {
		t.Errorf("the chart says %q", chart.Texts)
	}
}

func TestServerWithKeysIsLeftAlone(t *testing.T) {
	server := testkit.StartRedis(t)
	conn := testkit.Client(t, server.Addr()).Conn()
	conn.Select(t.Context(), 3)
	conn.Set(t.Context(), "precious", "data", 0)
	_, err := Run(t.Context(), Options{Server: server.Addr(), Only: []string{"flushall"}, Runs: 1, Scale: minScale}, io.Discard)
	if err == nil || !strings.Contains(err.Error(), "holds keys") || conn.Get(t.Context(), "precious").Val() != "data" {
		t.Fatalf("got %v", err)
	}
}

func TestServerByAddress(t *testing.T) {
	server := testkit.StartRedis(t, "--rename-command", "SINTER", "")
	report, err := Run(t.Context(), Options{
		Server: server.Addr(), Only: []string{"hgetall", "hash-bytes", "sinter", "sunionstore", "sync-time"}, Runs: 1, Scale: minScale,
	}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	want := map[string]Verdict{"hgetall": Measured, "hash-bytes": Skipped, "sinter": Failed, "sunionstore": Measured, "sync-time": Skipped}
	for _, result := range report.Results {
		if result.Verdict != want[result.ID] {
			t.Errorf("%s: %s %+v, want %s", result.ID, result.Verdict, result.Server, want[result.ID])
		}
	}
	if keys, err := server.Do(t.Context(), "DBSIZE").Int(); len(report.Results) != len(want) || keys != 0 || err != nil {
		t.Errorf("%d results; %d keys left, %v", len(report.Results), keys, err)
	}
}

func TestSnapshotUnderWritesMustBeOfOneMoment(t *testing.T) {
	writer := overwriter{keys: 1_000_000, sent: 2}
	next := writer.order()
	first, second, unsent := next(), next(), next()
	old, fresh := getKey.want, func(i int) string { return getKey.want(writer.keys + i) }
	for name, test := range map[string]struct {
		values map[int]string
		good   bool
	}{
		"before the writes": {map[int]string{first: old(first), second: old(second)}, true},
		"between them":      {map[int]string{first: fresh(first), second: old(second)}, true},
		"after them":        {map[int]string{first: fresh(first), second: fresh(second), unsent: old(unsent)}, true},
		"only the later":    {map[int]string{first: old(first), second: fresh(second)}, false},
		"never written":     {map[int]string{unsent: fresh(unsent)}, false},
		"missing":           {map[int]string{first: ""}, false},
	} {
		if err := writer.checkOneMoment(test.values); (err == nil) != test.good {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestReportsOfDifferentServersDoNotJoin(t *testing.T) {
	var paths []string
	for _, server := range []string{"sluice", "valkey-server"} {
		text, _ := json.Marshal(Report{Version: reportVersion, Server: server})
		paths = append(paths, filepath.Join(t.TempDir(), "report.json"))
		if err := os.WriteFile(paths[len(paths)-1], text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := Load(paths); err == nil || !strings.Contains(err.Error(), "differs") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyAFailedTrialLeavesItsLogs(t *testing.T) {
	for _, failure := range []error{nil, errNotOurProcess, errors.New("wrong data")} {
		dir, figure := t.TempDir(), &Figure{}
		files := fstest.MapFS{"7000/server.log": {}, "7000/dump.rdb": {}, "7000/appendonlydir/base.rdb": {}}
		runTrial(t.Context(), workload{run: func(running *trial) error {
			running.measure(delStall, func() (float64, error) { return 1, failure })
			return os.CopyFS(running.dir, files)
		}}, subject{}, map[string]*Figure{delStall.ID: figure}, Options{Dir: dir})

		if figure.Error == "" {
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("after %v, %v is left", failure, left)
			}
			continue
		}
		left, _ := filepath.Glob(filepath.Join(dir, "*", "7000", "*"))
		if len(left) != 1 || filepath.Base(left[0]) != "server.log" || !strings.Contains(figure.Error, dir) {
			t.Errorf("%v is left, and the error is %q", left, figure.Error)
		}
	}
}

func TestChartShowsSpreadAndTunedPeer(t *testing.T) {
	for _, fastest := range []float64{1, 0} {
		result := &Result{
			Row: delStall, Server: &Figure{Samples: []float64{fastest, 2, fastest + 2}},
			Peer: &Figure{Samples: []float64{300}}, Tuned: &Figure{Samples: []float64{4}},
		}
		result.judge()
		svg, err := (&Report{Results: []*Result{result}}).Chart()
		if err != nil || bytes.Contains(svg, []byte("NaN")) || bytes.Contains(svg, []byte("Inf")) {
			t.Fatalf("%v:\n%s", err, svg)
		}
		for _, want := range []string{"2 ms ±50% against 300 ms, tuned 4 ms", "<circle", `fill="none"`} {
			if !bytes.Contains(svg, []byte(want)) {
				t.Errorf("the chart lacks %s:\n%s", want, svg)
			}
		}
	}
}

func TestARateFollowsACommandWithQuotes(t *testing.T) {
	if rate, err := parseRate([]byte(`"test","rps"` + "\n" + `"EVALSHA 1f 0 {"a":"b","c":3}","1983.5","12.7"` + "\n")); rate != 1983.5 {
		t.Errorf("got %v, %v", rate, err)
	}
}
