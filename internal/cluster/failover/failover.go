// Package failover decides what one node does for its shard: lead, follow or
// wait; whom replies wait for; and what to propose to the cluster. It does no
// I/O and reads no clock, so the simulator runs exactly what a node runs.
//
// These rules keep acknowledged writes safe:
//
//   - A primary waits for every node that is, or may by now be, in the in-sync set.
//   - A replica proposes itself only after the leases it granted have run out, and
//     grants no more while that proposal may still take effect.
//   - A node acts only on a state that records its present run.
//   - A node leads only with a copy that is proved complete, or after it has heard of
//     every other copy. In the second case the promotion records a possible loss.
//
// A proposal of unknown outcome is never timed out. It binds its proposer until
// the shard's revision has moved on. The argument is in docs/design/failover.md.
package failover

import (
	"math"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// Instant is a reading of one node's monotonic clock.
type Instant = time.Duration

// Forever is the lease of a primary that depends on no replica.
const Forever Instant = math.MaxInt64

// Timing derives every interval from cluster-node-timeout.
type Timing struct {
	NodeTimeout time.Duration
}

// Lease is how long a grant lasts, and so most of the outage after a crash.
func (t Timing) Lease() time.Duration { return min(t.NodeTimeout/4, 2*time.Second) }

// Beat is the interval of heartbeats. Several fit in a lease, so that a late
// one holds up no reply.
func (t Timing) Beat() time.Duration {
	return max(min(t.Lease()/5, 100*time.Millisecond), time.Millisecond)
}

// idleBeat is the interval while a shard takes no writes and all is well. Two still
// fit in a lease, and each wakes every node of the shard.
func (t Timing) idleBeat() time.Duration { return 2 * t.Beat() }

// trusted is the part of a lease that its holder relies on. The rest allows for
// clocks whose rates differ by up to a tenth.
func trusted(lease time.Duration) time.Duration { return lease - lease/10 }

// Position says how much data a node has.
type Position struct {
	// History names the stream of changes that Offset counts in; empty if unknown.
	History string
	// Previous is the history that this one continues, if any.
	Previous string
	Offset   int64
	// Complete is false while the node holds only part of a copy.
	Complete bool
	// Damaged says that the node acknowledged a change and then failed to apply it.
	Damaged bool `json:",omitempty"`
	HasKeys bool
}

// isWhole reports whether the node holds all that it has acknowledged.
func (p Position) isWhole() bool { return p.Complete && !p.Damaged }

// Heartbeat is the one message between the nodes of a shard. Any may be lost,
// delayed or repeated.
type Heartbeat struct {
	From, To topology.NodeID
	Boot     topology.Boot
	Sent     Instant
	// Epoch is the epoch in which the sender leads or follows; 0 if it is idle.
	Epoch    uint64
	Leading  bool
	Position Position
	// Stalled is set by a primary that asks its replicas to take over.
	Stalled bool
	// Request is what the sender's operator has asked of it.
	Request Request
	// NeverPromote is set by a replica that is no heir unless it asks.
	NeverPromote bool
	Grant        Grant

	// Sick is set by a node whose disk makes it a poor primary.
	Sick bool `json:",omitempty"`
	// VouchedFor is an earlier run of the sender, in the in-sync set, all of whose
	// acknowledged writes were in the files that the sender loaded.
	VouchedFor topology.Boot `json:",omitempty"`
	// Settled says that Position is final, since the primary of ShardEpoch has restarted.
	Settled    bool   `json:",omitempty"`
	ShardEpoch uint64 `json:",omitempty"`
	// Floor is a primary's, as in topology.Shard but more recent.
	Floor topology.Mark `json:",omitzero"`
}

// Grant is a replica's promise not to take over for Length, counted from no
// earlier than Since on the primary's clock.
type Grant struct {
	Since  Instant
	Length time.Duration
}

// Observation is what a node knows at one moment. It must be taken after the
// last Role was put into effect.
type Observation struct {
	Now     Instant
	Timing  Timing
	State   *topology.State
	Address topology.Address
	// CanDecide is true if the cluster seems able to commit an entry.
	CanDecide bool
	// NeverPromote is cluster-replica-no-failover.
	NeverPromote bool
	// RecoveryTimeout is cluster-recovery-timeout.
	RecoveryTimeout time.Duration
	// PrimaryDown is true if the rest of the cluster cannot reach the shard's primary either.
	PrimaryDown bool
	// WallMs is the Unix time. It goes into records, and decides nothing.
	WallMs int64

	// Position is that of the last whole change in the node's log, applied or not.
	Position Position
	// Held is how much of that is as durable on this node as its options ask.
	Held int64
	// DiskFault is why the node's disk makes it refuse writes, if it does.
	DiskFault string
	// Vouched lists the earlier runs whose acknowledged writes were all in the files.
	Vouched []topology.Boot

	// Acked and Applied hold the offsets that the connected replicas have reported.
	Acked, Applied map[topology.NodeID]int64
	// Unresumable lists the replicas that were refused a full sync.
	Unresumable []topology.NodeID

	// Drained is true once a primary's pause holds and no write is under way.
	Drained bool
	// Settled is true once an idle node has applied all, and its own writes have ended.
	Settled bool
	// SetAside is true once the node has saved its data as its role asked.
	SetAside bool
}

// Duty is what a node does with its data.
type Duty int

const (
	// Idle nodes keep their data, take no changes and acknowledge nothing.
	Idle Duty = iota
	// Follow is the duty of a replica.
	Follow
	// Lead is the duty of a primary.
	Lead
)

// Role is how a node must behave until its next step.
type Role struct {
	Duty Duty
	// Primary and Epoch name the term that the node leads or follows.
	Primary topology.NodeID
	Epoch   uint64
	// WaitFor lists the replicas that replies wait for, in order.
	WaitFor []topology.NodeID
	// Listed is how many of them are in the in-sync set for certain.
	Listed int
	// HistoryPrefix is how the id of a primary's history must start.
	HistoryPrefix string
	// LeaseUntil is when a primary must begin to hold its replies.
	LeaseUntil Instant
	// Paused nodes hold every new request for a key.
	Paused bool
	// SetAside has an idle node save its data to a file that nothing overwrites.
	SetAside bool
	// Trouble says why the shard cannot serve, or why this node takes no part in it.
	Trouble string
	// Sickness says why a primary that serves takes no writes, or takes them very slowly.
	Sickness string
}

// Effects is the outcome of a step. The Role takes effect before the rest.
type Effects struct {
	Role Role
	Send []Heartbeat
	// Propose, if not nil, is answered with one call of Member.Proposed.
	Propose topology.Entry
	// WakeAt is the latest time for the next step.
	WakeAt Instant
}

// Request is a change of primary that an operator asks for.
type Request int

const (
	// None withdraws a request.
	None Request = iota
	// Failover asks this replica's primary to hand over.
	Failover
	// Force promotes this in-sync replica without its primary's help.
	Force
	// Takeover promotes this node even if it lacks acknowledged writes.
	Takeover
	// Leave prepares the node to stop: as a primary it hands over to any in-sync
	// replica, and as a replica it gets out of the in-sync set and stays out.
	Leave
)
