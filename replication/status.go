package replication

import (
	"slices"
	"sync/atomic"
	"time"
)

// LinkState is how far a replica is with its primary, in the words of ROLE.
type LinkState string

// The states of a replica's link.
const (
	LinkNone       LinkState = "none" // a primary, an idle node or a fenced replica
	LinkDown       LinkState = "connect"
	LinkConnecting LinkState = "connecting"
	LinkSyncing    LinkState = "sync"
	LinkUp         LinkState = "connected"
)

// ReplicaState is how far a primary is with one replica, in the words of INFO.
type ReplicaState string

// The states of an attached replica.
const (
	ReplicaWaiting ReplicaState = "wait_bgsave"
	ReplicaLoading ReplicaState = "send_bulk"
	ReplicaOnline  ReplicaState = "online"
)

// Status describes a Node. Its offsets are replication offsets.
type Status struct {
	Primary bool
	// Position is what has been applied.
	Position Position
	// Logged is how far the data will get without the primary, once all is applied. Its
	// DB has no meaning.
	Logged Position
	// Received is Logged.Offset.
	Received int64
	// Held is how much of that is as durable here as the AOF's options ask. It is -1
	// while the files are of other data.
	Held int64
	// Complete is false from when the data is flushed to make room for a full
	// sync until one succeeds.
	Complete bool
	// Damaged is true from when a change from the primary fails here, or a read-only
	// replica's data changes by other means, until a full sync or a promotion.
	Damaged bool

	// Source is whom a replica follows, or last followed before a fence.
	Source Source
	Link   LinkState
	// LinkError is why the latest attempt ended.
	LinkError error
	// LinkChanged is when the link last came up or went down. It is zero until the
	// link has been up.
	LinkChanged time.Time
	LastHeard   time.Time
	// SyncReadBytes of SyncTotalBytes have arrived; the total is -1 if unknown.
	SyncReadBytes, SyncTotalBytes int64

	Replicas     []Replica
	GoodReplicas int
	// Unresumable names the required replicas that can only go on after a full sync,
	// which they get once they are no longer required.
	Unresumable []string
	Failover    FailoverState
	Stats       Stats
}

// Replica describes an attached replica.
type Replica struct {
	// NodeID is empty unless it is a cluster node that gave the right token.
	NodeID string
	IP     string
	Port   int
	State  ReplicaState
	// Held is what the Gate counts: received, and in the replica's AOF if it has
	// one. Applied is what its clients can read. Both are -1 until reported.
	Held, Applied int64
	// Silence is the time since its latest acknowledgement.
	Silence time.Duration
}

// Stats are a Node's gauges and running totals.
type Stats struct {
	// ID is Position.ID, or a placeholder when that is empty.
	ID string
	// The log can be read from BacklogStart on, if it is enabled.
	BacklogStart              int64
	MemoryBytes, SpilledBytes int64
	// WriterHolds counts the times that the log's buffer filled up.
	WriterHolds int64
	HeldReplies int

	FullSyncs, PartialSyncs, RefusedPartialSyncs int64
	BytesIn, BytesOut                            int64
	// ApplyErrors counts the primary's commands that failed here.
	ApplyErrors int64
}

type counters struct {
	fullSyncs, partialSyncs, refusedPartialSyncs atomic.Int64
	bytesIn, bytesOut, applyErrors               atomic.Int64
}

// Status never waits for a command, a peer or a role change.
func (n *Node) Status() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	state := n.log.state()
	s := Status{
		Primary: n.primary, Position: state.data, Logged: state.logged, Received: state.logged.Offset, Held: nothing,
		Complete: !n.emptied, Damaged: n.damaged || state.strayed && !n.settings.Load().Writable, Link: LinkNone,
		GoodReplicas: n.goodReplicasLocked(), Unresumable: slices.Clone(n.unresumable), Failover: FailoverNone, Stats: n.stats(state),
	}
	if held := n.gate.files().Held(state.logged.LogOffset, state.logged.LogOffset); held != nothing {
		s.Held = held + state.shift
	}
	if u := n.upstream; u != nil {
		s.Source, s.Link = u.source, u.stateLocked()
		s.LinkError, s.LinkChanged, s.LastHeard = u.err, u.changed, n.timeAt(u.heard.Load())
		s.SyncReadBytes, s.SyncTotalBytes = u.syncRead.Load(), u.syncTotal.Load()
	}
	for _, l := range n.links {
		if !l.peer.snapshotOnly {
			s.Replicas = append(s.Replicas, l.describeLocked())
		}
	}
	if n.failover != nil {
		s.Failover = n.failover.state
	}
	return s
}

func (n *Node) stats(state logState) Stats {
	c := &n.counters
	return Stats{
		ID: state.id, BacklogStart: state.start + state.shift,
		MemoryBytes: state.resident, SpilledBytes: state.onDisk, WriterHolds: state.holds, HeldReplies: n.gate.waiting(),
		FullSyncs: c.fullSyncs.Load(), PartialSyncs: c.partialSyncs.Load(), RefusedPartialSyncs: c.refusedPartialSyncs.Load(),
		BytesIn: c.bytesIn.Load(), BytesOut: c.bytesOut.Load(), ApplyErrors: c.applyErrors.Load(),
	}
}

// ResetStats zeroes the running totals of links.
func (n *Node) ResetStats() {
	c := &n.counters
	for _, total := range []*atomic.Int64{&c.fullSyncs, &c.partialSyncs, &c.refusedPartialSyncs, &c.bytesIn, &c.bytesOut, &c.applyErrors} {
		total.Store(0)
	}
}

// clock returns a monotonic time that fits an atomic; timeAt turns it back.
func (n *Node) clock() int64 { return int64(time.Since(n.gate.birth)) }

func (n *Node) timeAt(clock int64) time.Time { return n.gate.birth.Add(time.Duration(clock)) }
