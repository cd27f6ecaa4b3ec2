// Package status describes the state of a cluster for people: what `sluice
// status` prints and the dashboard shows. It does no I/O of its own; package
// observer fills the reports in.
package status

import (
	"iter"
	"time"
)

// Version is that of the JSON form. Fields may be added within one version.
const Version = 1

// Report is a cluster, or a standalone node with its replicas, as one node sees it.
type Report struct {
	Version int       `json:"version"`
	At      time.Time `json:"at"`
	// From is the address of the node that made the report.
	From      string  `json:"from"`
	IsCluster bool    `json:"is_cluster"`
	Shards    []Shard `json:"shards"`
	// UnownedSlots is 0 outside a cluster.
	UnownedSlots int `json:"unowned_slots"`
	// Leader is the address of the Raft leader, or "" if there is none.
	Leader string `json:"leader"`
	// Moves are the running ones and the last few that ended, oldest first.
	Moves []Move `json:"moves"`
	// Problems say what is wrong, worst first.
	Problems []string `json:"problems"`
	// Warnings say what deserves attention, though the cluster serves.
	Warnings []string `json:"warnings,omitzero"`
	// Level is that of the cluster's rules. LevelHeldBy has the addresses of the nodes that
	// keep it from rising: by an older build, by cluster-level-limit, or by not answering.
	Level       int      `json:"level,omitzero"`
	LevelHeldBy []string `json:"level_held_by,omitzero"`
	// Events are what the reporting node has seen since it started, newest first.
	Events []Event `json:"events"`
}

// Shard is a primary and its replicas.
type Shard struct {
	ID string `json:"id"`
	// Slots is a list of ranges, such as "0-99,200".
	Slots     string `json:"slots"`
	SlotCount int    `json:"slot_count"`
	// Nodes start with the primary.
	Nodes []Node `json:"nodes"`
}

// Node is one member.
type Node struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
	// ExternalAddr is where clients outside the nodes' network reach it, if they can.
	ExternalAddr string `json:"external_addr,omitempty"`
	Primary      bool   `json:"primary"`
	// InSync says that the node has every acknowledged write; outside a cluster, that it follows.
	InSync bool `json:"in_sync"`
	Down   bool `json:"down"`
	Voter  bool `json:"voter"`
	// HeardAt is when it last answered the reporting node's gossip.
	HeardAt time.Time `json:"-"`
	// LagBytes is how much of the change log a replica has yet to apply, or nil if that is unknown.
	LagBytes *int64 `json:"lag_bytes"`
	// Reading is nil if the node did not answer.
	Reading *Reading `json:"reading"`
}

// Reading is what a node says of itself.
type Reading struct {
	Keys                 int64 `json:"keys"`
	DatasetBytes         int64 `json:"dataset_bytes"`
	MaxMemoryBytes       int64 `json:"maxmemory_bytes"`
	ResidentBytes        int64 `json:"resident_bytes"`
	LazyFreePendingBytes int64 `json:"lazyfree_pending_bytes"`
	Clients              int64 `json:"clients"`
	OpsPerSecond         int64 `json:"ops_per_second"`
	// Version is that of the node's build, or empty for an older one.
	Version string `json:"version,omitempty"`
	// Memory is nil for a node of an older build.
	Memory *Memory `json:"memory,omitempty"`
	// FreedBytes, SyncedBytes and ClosedFiles total the work of the background queues.
	FreedBytes  int64 `json:"freed_bytes,omitempty"`
	SyncedBytes int64 `json:"synced_bytes,omitempty"`
	ClosedFiles int64 `json:"closed_files,omitempty"`
	// Dashboard is the URL of the node's page, if it is in a cluster and has one.
	Dashboard string `json:"dashboard,omitempty"`
	// Jobs are the node's latest big ones. A finished report has them among its events instead.
	Jobs []Event `json:"jobs,omitempty"`
	// Latency[i] counts the commands on data that took less than 2^i µs, and no less than half that.
	Latency []int64 `json:"latency"`
	// Troubles each complete a sentence that starts with the node's address.
	Troubles []string `json:"troubles"`
	// Warnings do the same, for what does not keep the node from serving.
	Warnings []string `json:"warnings,omitempty"`
}

// Memory says what a node's memory is for, beside its data.
type Memory struct {
	// LimitBytes is that of the whole process, or 0 if it has none.
	LimitBytes int64 `json:"limit_bytes"`
	// LoadingBytes is the data of a full sync, until it replaces the old.
	LoadingBytes int64 `json:"loading_bytes"`
	// ViewBytes is the old pages that snapshots, syncs, moves and big replies hold.
	ViewBytes    int64 `json:"view_bytes"`
	GarbageBytes int64 `json:"garbage_bytes"`
	// UnusedBytes is the gaps between the blocks of data.
	UnusedBytes int64 `json:"unused_bytes"`
	// RuntimeBytes is Go's: buffers, the change log, tracking and scripts. ClientBytes is part of it.
	RuntimeBytes int64 `json:"runtime_bytes"`
	ClientBytes  int64 `json:"client_bytes"`
}

// Move is a migration of slots.
type Move struct {
	ID        string `json:"id"`
	Slots     string `json:"slots"`
	SlotCount int    `json:"slot_count"`
	From      string `json:"from"`
	To        string `json:"to"`
	// State is running, success, failed or cancelled.
	State  string `json:"state"`
	Reason string `json:"reason"`
	// MaxBandwidth is the move's own limit in bytes a second, if it has one.
	MaxBandwidth int64 `json:"max_bandwidth,omitempty"`
	Progress
}

// Running reports whether the move has yet to end.
func (m *Move) Running() bool { return m.State == "running" }

// Progress is what the source of a move knows.
type Progress struct {
	Step       string   `json:"step"`
	BytesDone  int64    `json:"bytes_done"`
	BytesTotal int64    `json:"bytes_total"`
	BigKeys    []BigKey `json:"big_keys"`
	// BytesPerSecond is the average of the present attempt, and SecondsLeft follows from it.
	BytesPerSecond int64 `json:"bytes_per_second,omitempty"`
	SecondsLeft    int64 `json:"seconds_left,omitempty"`
	// Waiting is why the target cannot take the slots yet, if it cannot.
	Waiting string `json:"waiting,omitempty"`
}

// BigKey is a key above the big-key thresholds.
type BigKey struct {
	// Name is quoted as in Go, so any key is printable text.
	Name     string `json:"name"`
	Type     string `json:"type"`
	DB       int    `json:"db"`
	Slot     int    `json:"slot"`
	Bytes    int64  `json:"bytes"`
	Elements int64  `json:"elements"`
}

// SlotGroups is how many equal runs of slots a SlotMap has.
const SlotGroups = 512

// SlotMap says where a cluster's bytes and load are.
type SlotMap struct {
	At    time.Time         `json:"at"`
	Bytes [SlotGroups]int64 `json:"bytes"`
	// LoadMicros are running totals, which start again when a slot gets another primary.
	LoadMicros [SlotGroups]int64 `json:"load_usec"`
}

// Event is a change in the cluster.
type Event struct {
	At   time.Time `json:"at"`
	Text string    `json:"text"`
	// Topic is shared by events that undo each other, such as a node's going down and its return.
	Topic string `json:"topic,omitempty"`
	// HeardAt is, of a node that went down, when its witness last had an answer from it.
	HeardAt time.Time `json:"heard_at,omitzero"`
}

// IsCutOff reports whether fewer than half of a cluster's nodes answered the one that made the report.
func (r *Report) IsCutOff() bool {
	nodes, answered := 0, 0
	for _, node := range r.Nodes() {
		nodes++
		if node.Reading != nil {
			answered++
		}
	}
	return r.IsCluster && 2*answered < nodes
}

// Nodes yields every node with its shard.
func (r *Report) Nodes() iter.Seq2[*Shard, *Node] {
	return func(yield func(*Shard, *Node) bool) {
		for i := range r.Shards {
			for j := range r.Shards[i].Nodes {
				if !yield(&r.Shards[i], &r.Shards[i].Nodes[j]) {
					return
				}
			}
		}
	}
}
