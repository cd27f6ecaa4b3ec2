package cluster

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/golden"
)

func TestTheMessagesOfAnAgentKeepTheirFormat(t *testing.T) {
	golden.JSON(t, "stream-kinds.json", []bus.Kind{heartbeatKind, stateKind})
	golden.JSON(t, "meet-request.json", meetRequest{Join: &topology.Join{Node: topology.Node{ID: "a", Boot: 11, Shard: "one"}}})
	golden.JSON(t, "meet-reply.json", meetReply{State: json.RawMessage(`{}`), Error: "why", Final: true})
	golden.JSON(t, "relay-stream-kinds.json", []bus.Kind{whoLeadsKind, leaderKind})
	golden.JSON(t, "who-leads.json", whoLeads{Generation: 2, Index: 7})
	golden.JSON(t, "leader-answer.json", leaderAnswer{Generation: 2, Leader: "a", State: json.RawMessage(`{}`)})
}

func TestTheStateFileKeepsItsFormat(t *testing.T) {
	files, self := store{t.TempDir()}, identity{Node: "a", Boot: 11}
	state := topology.Alone(topology.Node{ID: self.Node, Boot: self.Boot, Shard: "one"})
	if err := files.save(self, state); err != nil {
		t.Fatal(err)
	}
	written, err := os.ReadFile(filepath.Join(files.dir, "node.json"))
	if err != nil {
		t.Fatal(err)
	}
	golden.Bytes(t, "node.json", written)
	if gotSelf, got, err := files.load(); err != nil || gotSelf != self || !reflect.DeepEqual(got.Nodes, state.Nodes) {
		t.Errorf("the file reads back as %+v, %+v (%v)", gotSelf, got, err)
	}
	golden.JSON(t, "raft-directory.json", store{}.groupDir(2))
}

func TestTheVoucherKeepsItsFormat(t *testing.T) {
	file := voucherFile{Version: voucherFileVersion, Runs: []topology.Boot{10, 11}, History: "h", Offset: 500}
	golden.Bytes(t, "voucher.json", file.encode())

	file.Runs, file.History, file.Offset = slices.Repeat([]topology.Boot{math.MaxUint64}, maxVouchedRuns), strings.Repeat("h", 40), math.MaxInt64
	if size := len(file.encode()); size != voucherBytes {
		t.Errorf("the longest voucher has %d bytes", size)
	}
}
