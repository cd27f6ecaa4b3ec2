package observer

import (
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/golden"
	"github.com/sluice/sluice/internal/observe/status"
)

func TestStatusKeepsItsFormat(t *testing.T) {
	bigKeys := []status.BigKey{{Name: `"big"`, Type: "hash", DB: 1, Slot: 7, Bytes: 5, Elements: 6}}
	progress := status.Progress{Step: "copying", BytesDone: 3, BytesTotal: 4, BigKeys: bigKeys}
	reading := status.Reading{
		Keys: 1, DatasetBytes: 2, MaxMemoryBytes: 3, ResidentBytes: 4, LazyFreePendingBytes: 5,
		Clients: 6, OpsPerSecond: 7, Latency: []int64{8}, Troubles: []string{"has trouble"},
	}
	golden.JSON(t, "stream-kind.json", streamKind)
	golden.JSON(t, "question.json", question{BigKeys: true})
	golden.JSON(t, "self-answer.json", selfAnswer{
		Reading: reading, ReplicaLag: map[string]int64{"b": 9}, Exports: map[string]status.Progress{"job": progress},
	})
	golden.JSON(t, "big-keys-answer.json", bigKeysAnswer{Keys: bigKeys, Searched: true})

	at := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	golden.JSON(t, "report.json", status.Report{
		Version: 1, At: at, From: "127.0.0.1:7001", IsCluster: true, UnownedSlots: 1, Leader: "127.0.0.1:7002",
		Shards: []status.Shard{{ID: "one", Slots: "0-99", SlotCount: 100, Nodes: []status.Node{
			{ID: "a", Addr: "127.0.0.1:7001", Primary: true, InSync: true, Down: true, Voter: true, LagBytes: new(int64(9)), Reading: &reading},
		}}},
		Moves:    []status.Move{{ID: "job", Slots: "7", SlotCount: 1, From: "a", To: "x", State: "running", Reason: "why", Progress: progress}},
		Problems: []string{"a problem"}, Events: []status.Event{{At: at, Text: "an event"}},
	})
}
