package lab

import (
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/lab/workload"
	"github.com/sluice/sluice/internal/tool/local"
)

// experimentOn has one shard, whose only node is at a port.
func experimentOn(t *testing.T, port int) *experiment {
	scenario, err := Parse("test", "version 1\nshards 1\nreplicas 0\nisolate all")
	if err != nil {
		t.Fatal(err)
	}
	cluster := local.Attach([]local.Options{{Host: local.Loopback, Port: port}}, func(int) bool { return true })
	rig := &Rig{options: Options{Progress: io.Discard}, cluster: cluster, homes: []home{{}}, shardOf: []int{0}}
	e, err := rig.newExperiment(t.Context(), scenario, 0)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func portOf(node nodetest.Node) int { return int(netip.MustParseAddrPort(node.Addr()).Port()) }

// wantVerdict concludes a run in which no client saw anything wrong.
func wantVerdict(t *testing.T, e *experiment, verdict Verdict, note string) {
	t.Helper()
	e.result.conclude([]*history.Op{created(0, loadgen.Done, ms)}, workload.Outcome{Linearizable: new(true)}, []int{0}, e.elapsed())
	if notes := strings.Join(e.result.Notes(), "\n"); e.result.Verdict != verdict || !strings.Contains(notes, note) {
		t.Errorf("%s with the notes %q, want %s with %q", e.result.Verdict, notes, verdict, note)
	}
}

func TestARefusedTakeoverExcusesNothing(t *testing.T) {
	e := experimentOn(t, portOf(nodetest.Start(t))) // outside a cluster, it refuses
	e.ledger.Served(promise.Service{Members: []promise.Member{{}}, Slots: []int{0}})
	e.takeOver(t.Context(), 0)
	if fate := e.ledger.FatesIn(0).Of(promise.Write{}); fate.State != promise.Kept {
		t.Errorf("the fate of an earlier write is %+v", fate)
	}
	if event := e.result.Events[0]; event.Refused == "" {
		t.Errorf("the report has %q", event.Label())
	}
}

type errorReply string

func (r errorReply) Error() string { return string(r) }

func (errorReply) RedisError() {}

func TestOnlyACertainNoIsARefusal(t *testing.T) {
	for err, want := range map[error]bool{
		errorReply("ERR Unknown node"):                   true,
		errorReply("ERR " + topology.ErrUnknown.Error()): false,
		errorReply("CLUSTERDOWN no majority"):            false,
		io.EOF:                                           false,
		nil:                                              false,
	} {
		if isRefusal(err) != want {
			t.Errorf("%v: want %v", err, want)
		}
	}
}

func TestAForbiddenDigestIsReported(t *testing.T) {
	e := experimentOn(t, portOf(nodetest.Start(t, "--enable-debug-command", "no")))
	e.compareReplicas(t.Context())
	wantVerdict(t, e, Pass, "replicas were not compared")
}

func TestAMissingDigestIsNoPass(t *testing.T) {
	e := experimentOn(t, testkit.Port(t))
	e.patience = 10 * ms
	e.compareReplicas(t.Context())
	wantVerdict(t, e, Inconclusive, "could not be compared")
}

func TestAPartitionWithOneSideIsSkipped(t *testing.T) {
	e := experimentOn(t, testkit.Port(t))
	if err := e.perform(t.Context(), e.scenario.steps[0]); err != nil {
		t.Fatal(err)
	}
	wantVerdict(t, e, Pass, "isolate all: skipped")
}
