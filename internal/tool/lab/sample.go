package lab

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/slots"
)

// sample is what a node says of itself.
type sample struct {
	asked, answered time.Duration

	primary, loading, linkUp, syncing, rewriting bool
	refusesReads, appendsOnly                    bool
	// lag is how much of a primary's log its slowest replica has yet to apply.
	lag int64
	// hasBase is false while its append-only file is being rewritten, or after that failed.
	hasBase bool
	// diskTrouble means that it says that it cannot write its files.
	diskTrouble bool

	// The rest is from Sluice only, and only if steady: its cluster state was the same throughout.
	steady       bool
	id           string
	index        int64
	voters       []string
	setSize      int
	allSlotsHave bool              // an owner
	health       map[string]string // of its shard's nodes, by id
	runs         []slotRun         // of its shard

	files       promise.Files
	minReplicas int
	declines    bool
	nodeTimeout time.Duration
}

var (
	askClusterInfo = []string{"CLUSTER", "INFO"}
	askInfo        = []string{"INFO", "replication", "persistence"}
	askOptions     = []string{
		"CONFIG", "GET", "appendfsync", "save", "durability", "min-replicas-to-write", "min-replicas-max-lag",
		"cluster-replica-no-failover", "cluster-node-timeout",
	}
)

func (e *experiment) takeSample(ctx context.Context, node *loadgen.Pinned) (*sample, error) {
	s := &sample{asked: e.elapsed()}
	commands := [][]string{askInfo}
	if e.options.Program.IsSluice {
		commands = [][]string{askClusterInfo, askInfo, {"CLUSTER", "MYID"}, {"CLUSTER", "SHARDS"}, askOptions, askClusterInfo}
	}
	replies, err := node.DoAll(ctx, commands...)
	if err != nil {
		return nil, err
	}
	s.answered = e.elapsed()
	info := replies[min(1, len(replies)-1)]
	s.readInfo(local.ParseInfo(info.Text))
	if len(replies) > 1 && !slices.ContainsFunc(replies, func(r resp.Reply) bool { return r.Err() != nil }) {
		s.id = replies[2].Text
		s.readCluster(local.ParseInfo(replies[0].Text))
		s.readShards(replies[3])
		s.readOptions(fieldsOf(replies[4]))
		s.steady = s.index == indexIn(replies[5])
	}
	if !s.primary && !s.linkUp && !s.loading {
		// INFO does not tell whether a full sync has dropped the old data.
		reply, _, _ := node.Try(ctx, "DBSIZE")
		s.refusesReads = strings.HasPrefix(reply.Text, "LOADING")
	}
	return s, info.Err()
}

func (s *sample) readInfo(info local.Info) {
	s.primary, s.loading = info["role"] == "master", info["loading"] == "1"
	s.linkUp, s.syncing = info["master_link_status"] == "up", info["master_sync_in_progress"] == "1"
	s.appendsOnly, s.rewriting = info["aof_enabled"] == "1", info["aof_rewrite_in_progress"] == "1"
	s.hasBase = !s.rewriting && info["aof_rewrite_scheduled"] == "0" && info["aof_last_bgrewrite_status"] == "ok"
	end, _ := info.Int("master_repl_offset")
	for i := 0; info["slave"+strconv.Itoa(i)] != ""; i++ {
		replica := local.ParseInfo(strings.NewReplacer(",", "\n", "=", ":").Replace(info["slave"+strconv.Itoa(i)]))
		applied, _ := replica.Int("offset")
		s.lag = max(s.lag, end-applied)
	}
	s.diskTrouble = info["aof_last_write_status"] == "err" || info["rdb_last_bgsave_status"] == "err"
}

func indexIn(clusterInfo resp.Reply) int64 {
	index, err := local.ParseInfo(clusterInfo.Text).Int("cluster_raft_index")
	if err != nil {
		return -1
	}
	return index
}

func (s *sample) readCluster(info local.Info) {
	s.index, _ = info.Int("cluster_raft_index")
	s.setSize, _ = strconv.Atoi(info["cluster_my_in_sync_nodes"])
	s.allSlotsHave = info["cluster_slots_assigned"] == strconv.Itoa(slots.Count)
	if voters := info["cluster_raft_voters"]; voters != "" {
		s.voters = strings.Split(voters, ",")
	}
}

func fieldsOf(pairs resp.Reply) map[string]resp.Reply {
	fields := map[string]resp.Reply{}
	for i := 0; i+1 < len(pairs.Elems); i += 2 {
		fields[pairs.Elems[i].Text] = pairs.Elems[i+1]
	}
	return fields
}

func (s *sample) readShards(shards resp.Reply) {
	for _, shard := range shards.Elems {
		fields, health := fieldsOf(shard), map[string]string{}
		for _, node := range fields["nodes"].Elems {
			described := fieldsOf(node)
			health[described["id"].Text] = described["health"].Text
		}
		if _, isOwn := health[s.id]; !isOwn {
			continue
		}
		s.health = health
		for bounds := range slices.Chunk(fields["slots"].Elems, 2) {
			s.runs = append(s.runs, slotRun{int(bounds[0].Int), int(bounds[len(bounds)-1].Int)})
		}
	}
}

func (s *sample) readOptions(options map[string]resp.Reply) {
	switch {
	case s.appendsOnly:
		s.files = map[string]promise.Files{"no": promise.Appended, "everysec": promise.EverySecond, "always": promise.Always}[options["appendfsync"].Text]
	case options["save"].Text != "":
		s.files = promise.Snapshots
	}
	if options["min-replicas-max-lag"].Text != "0" && options["durability"].Text == "sync" {
		s.minReplicas, _ = strconv.Atoi(options["min-replicas-to-write"].Text)
	}
	s.declines = options["cluster-replica-no-failover"].Text == "yes"
	s.nodeTimeout, _ = time.ParseDuration(options["cluster-node-timeout"].Text + "ms")
}

func (s *sample) owns(slot int) bool {
	return slices.ContainsFunc(s.runs, func(run slotRun) bool { return run.first <= slot && slot <= run.last })
}

func (s *sample) isInSync() bool { return s.health[s.id] == "online" }

// inSync returns the ids in its shard's set. Of a node that it takes for dead, only the set's size tells.
func (s *sample) inSync() []string {
	var online, failed []string
	for id, health := range s.health {
		switch health {
		case "online":
			online = append(online, id)
		case "fail":
			failed = append(failed, id)
		}
	}
	if s.setSize == len(online)+len(failed) {
		return append(online, failed...)
	}
	return online
}

var errStateChanged = errors.New("the cluster state has changed")

// probe reads a key of each slot, and returns those that the node served under the sample's state.
func (e *experiment) probe(ctx context.Context, node *loadgen.Pinned, s *sample, slots []int) (served []int, err error) {
	var commands [][]string
	for _, slot := range slots {
		commands = append(commands, []string{"EXISTS", e.probeKeys[slot]})
	}
	replies, err := node.DoAll(ctx, append(commands, askClusterInfo)...)
	if err != nil {
		return nil, err
	}
	if indexIn(replies[len(slots)]) != s.index {
		return nil, errStateChanged
	}
	for i, slot := range slots {
		if replies[i].Err() == nil {
			served = append(served, slot)
		}
	}
	return served, nil
}
