package consensus

import (
	"log/slog"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/dev/testkit"
)

const snapshotIndex = 3

// startFollower returns the leader's end of a link to a node that has only a snapshot.
func startFollower(t *testing.T) raft.Transport {
	_, leader := raft.NewInmemTransportWithTimeout("leader", testkit.Patience)
	_, follower := raft.NewInmemTransport("follower")
	leader.Connect("follower", follower)

	snapshots, store := raft.NewInmemSnapshotStore(), raft.NewInmemStore()
	members := raft.Configuration{Servers: []raft.Server{{Suffrage: raft.Voter, ID: "leader", Address: "leader"}}}
	if _, err := snapshots.Create(raft.SnapshotVersionMax, snapshotIndex, 1, members, 1, follower); err != nil {
		t.Fatal(err)
	}
	config := raft.DefaultConfig()
	config.LocalID, config.Logger, config.NoSnapshotRestoreOnStart = "follower", raftLogger(slog.New(slog.DiscardHandler)), true
	r, err := raft.NewRaft(config, &raft.MockFSM{}, store, store, snapshots, follower)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Shutdown().Error() })
	return leader
}

func TestABatchRightAfterASnapshotCanBeSentAgain(t *testing.T) {
	leader := startFollower(t)
	for _, step := range []struct {
		name          string
		term, entries uint64
		accepted      bool
		lastLogBefore uint64
	}{
		{"the first batch", 1, 2, true, 3},
		{"the same again", 1, 2, true, 5},
		{"again, with more behind it", 1, 4, true, 5},
		{"its first entry alone", 1, 1, true, 7},
		{"other entries at the same places", 2, 4, false, 7},
	} {
		request := raft.AppendEntriesRequest{
			RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("leader"), Addr: []byte("leader")},
			Term:      step.term, PrevLogEntry: snapshotIndex, PrevLogTerm: 1,
		}
		for i := range step.entries {
			request.Entries = append(request.Entries, &raft.Log{Index: snapshotIndex + 1 + i, Term: step.term, Type: raft.LogNoop})
		}
		var response raft.AppendEntriesResponse
		err := appendPastSnapshot(leader, "follower", "follower", &request, &response)
		if err != nil || response.Success != step.accepted || response.LastLog != step.lastLogBefore {
			t.Errorf("%s: got %+v, %v", step.name, response, err)
		}
	}
}
