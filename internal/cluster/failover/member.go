package failover

import (
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// Member makes the decisions of one run of one node. Tell it what happened,
// then call Step. It is not safe for concurrent use.
type Member struct {
	id   topology.NodeID
	boot topology.Boot

	seen    Observation
	shard   topology.Shard
	mates   []topology.NodeID // the shard's other nodes, in order
	peers   map[topology.NodeID]*peer
	role    Role
	request Request
	// retired is set while the node saves its data in order to stop.
	retired bool
	// floor is the shard's, raised by what the primary has found out since.
	floor topology.Mark
	// historyPrefix is that of the shard's epoch.
	historyPrefix string

	nextBeat Instant
	// beatOffset and beatSettled are what the last heartbeat said.
	beatOffset  int64
	beatSettled bool
	proposal    proposal
	health      health
	term        term
	standby     standby
}

// peer is what is known of another node of the shard.
type peer struct {
	last    Heartbeat
	heardAt Instant // or when listening began
	refused bool    // its port turned us away after the last heartbeat
	fresh   bool    // last arrived after the previous step
}

// proposal tracks this node's entries. One is in flight at a time.
type proposal struct {
	inFlight bool
	retryAt  Instant
	// binding is set while the entry in flight is for the present revision.
	binding bool
	// inDoubt means that we sent an entry for the present revision, and do not know whether it committed.
	inDoubt bool
}

// open reports whether an entry of ours may yet change the shard.
func (p proposal) open() bool { return p.binding || p.inDoubt }

// NewMember returns the decision maker for one run of a node.
func NewMember(id topology.NodeID, boot topology.Boot) *Member {
	return &Member{id: id, boot: boot, peers: map[topology.NodeID]*peer{}}
}

// Receive takes a heartbeat.
func (m *Member) Receive(now Instant, beat Heartbeat) {
	p := m.peers[beat.From]
	if p == nil || beat.Boot < p.last.Boot || beat.Boot == p.last.Boot && beat.Sent < p.last.Sent {
		return
	}
	*p = peer{last: beat, heardAt: now, fresh: true}
	if beat.From == m.shard.Primary && m.primaryLeads() {
		m.floor = m.floor.Max(beat.Floor)
	}
}

// Refused reports that no process of that node listens at its address.
func (m *Member) Refused(id topology.NodeID) {
	if p := m.peers[id]; p != nil {
		p.refused = true
	}
}

// Proposed ends the proposal in flight. sent is false only if the entry
// certainly never reached the log.
func (m *Member) Proposed(sent bool) {
	p := &m.proposal
	p.inDoubt = p.inDoubt || p.binding && sent
	p.inFlight, p.binding = false, false
}

// Request sets what the operator wants. Except for Leave, it ends with the
// shard's epoch.
func (m *Member) Request(request Request) {
	m.request, m.nextBeat = request, 0
}

// Retire says whether the node is about to stop. It then takes no new changes from
// a primary and begins no term, so that the data which it saves stays the latest.
func (m *Member) Retire(retired bool) { m.retired, m.nextBeat = retired, 0 }

// Step decides what the node does next.
func (m *Member) Step(seen Observation) Effects {
	m.observe(seen)
	self, isMember := seen.State.Nodes[m.id]

	var role Role
	var entry topology.Entry
	switch {
	case !isMember:
		role.Trouble = "this node was removed from the cluster"
	case self.Boot != m.boot:
		role.Trouble = "this node has restarted, and needs a majority of the voters to learn its role"
		m.standby.primaryFailedAt = seen.Now // the wait for the others begins when they can count on it
	case m.retired && (m.role.Duty != Lead || m.role.Epoch != m.shard.Epoch):
	case m.leadsOnceSettled():
		if m.role.Duty == Lead || m.isSettled() { // the work of its last role must have ended
			role, entry = m.lead()
		}
	case m.shard.Primary == m.id && !m.ranksByEpoch():
		role, entry = m.recoverByLineage()
	default:
		role, entry = m.standBy()
	}
	if entry == nil && m.proposal.inDoubt {
		entry = topology.Revise{Shard: m.shard.ID, Revision: m.shard.Revision}
	}

	changed := role.Duty != m.role.Duty || role.Epoch != m.role.Epoch
	m.role = role
	effects := Effects{Role: role, Send: m.heartbeats(changed)}
	switch {
	case !m.canPropose():
	case entry != nil:
		effects.Propose, m.proposal.binding = entry, true
	case isMember && (self.Boot != m.boot || self.Address != seen.Address):
		effects.Propose = topology.Announce{Node: m.id, Boot: m.boot, Address: seen.Address}
	}
	if effects.Propose != nil {
		m.proposal.inFlight, m.proposal.retryAt = true, seen.Now+seen.Timing.Beat()
	}

	effects.WakeAt = m.nextBeat
	if changed {
		effects.WakeAt = seen.Now
	} else if role.Duty == Idle && m.standby.promisedUntil > seen.Now {
		effects.WakeAt = min(effects.WakeAt, m.standby.promisedUntil)
	}
	return effects
}

// ranksByEpoch reports whether the cluster has reached the level at which copies need proof.
func (m *Member) ranksByEpoch() bool { return m.seen.State.Level >= topology.Level2 }

func (m *Member) isSettled() bool { return m.role.Duty == Idle && m.seen.Settled }

func (m *Member) canPropose() bool {
	return m.seen.CanDecide && !m.proposal.inFlight && m.seen.Now >= m.proposal.retryAt
}

// observe drops whatever the new observation makes obsolete.
func (m *Member) observe(seen Observation) {
	before := m.seen
	m.seen = seen
	// After a pause of our own, silence says nothing about the others.
	if gap := seen.Now - before.Now; before.State != nil && gap > seen.Timing.Lease() {
		for _, p := range m.peers {
			p.heardAt = min(p.heardAt+gap, seen.Now)
		}
		m.term.excuse(gap, seen.Now)
		m.health.progressAt = min(m.health.progressAt+gap, seen.Now)
	}
	if before.State == nil {
		// An earlier run may have granted a lease just before it ended.
		m.standby.promisedUntil = seen.Now + seen.Timing.Lease()
		m.health = health{progressAt: seen.Now, wellAt: seen.Now}
	}
	m.watchHealth()
	if seen.State == before.State {
		return
	}

	shard, _ := seen.State.ShardOf(m.id)
	newGroup := before.State != nil && seen.State.Generation != before.State.Generation
	if shard.ID != m.shard.ID || shard.Epoch != m.shard.Epoch || shard.Primary != m.shard.Primary {
		m.standby.newEpoch(m.role, seen)
		m.term, m.floor = term{}, topology.Mark{}
		if m.request != Leave {
			m.request = None
		}
	}
	if shard.ID != m.shard.ID || shard.Revision != m.shard.Revision || newGroup {
		m.proposal = proposal{inFlight: m.proposal.inFlight}
	}
	m.shard, m.mates = shard, m.mates[:0]
	m.floor, m.historyPrefix = m.floor.Max(shard.Floor), seen.State.HistoryPrefix(shard)
	known := m.peers
	m.peers = map[topology.NodeID]*peer{}
	for _, id := range seen.State.Members(shard.ID) {
		if id == m.id {
			continue
		}
		m.mates, m.peers[id] = append(m.mates, id), known[id]
		if known[id] == nil {
			m.peers[id] = &peer{heardAt: seen.Now}
		}
	}
}

// heartbeats returns the messages that are due: one to every mate each beat or
// when the role has changed. A replica beats in answer to its primary, which
// renews the lease at once and spares it a timer.
func (m *Member) heartbeats(roleChanged bool) []Heartbeat {
	now, timing := m.seen.Now, m.seen.Timing
	primary := m.peers[m.shard.Primary]
	prompted := primary != nil && primary.fresh && m.role.Duty == Follow && m.primaryLeads()
	own := m.ownHeartbeat()
	due := roleChanged || prompted || now >= m.nextBeat || own.Settled != m.beatSettled
	switch idle := !roleChanged && m.leadsIdleShard(); {
	case prompted:
		m.nextBeat = now + timing.idleBeat() + timing.Beat()/2
	case due && idle:
		m.nextBeat = nextMultiple(now, timing.idleBeat())
	case due || m.role.Duty == Lead && !idle:
		m.nextBeat = nextMultiple(now, timing.Beat())
	}
	if due {
		m.beatOffset, m.beatSettled = m.seen.Position.Offset, own.Settled
	}
	var beats []Heartbeat
	for _, id := range m.mates {
		beat := own
		beat.To, beat.Grant = id, m.grant(id)
		if due {
			beats = append(beats, beat)
		}
		m.peers[id].fresh = false
	}
	return beats
}

// ownHeartbeat returns what this node says to every mate alike.
func (m *Member) ownHeartbeat() Heartbeat {
	beat := Heartbeat{
		From: m.id, Boot: m.boot, Sent: m.seen.Now,
		Epoch: m.role.Epoch, Leading: m.role.Duty == Lead, Position: m.seen.Position,
		Stalled: m.asksToBeReplaced(), Sick: m.sickness() != "",
		Request: m.request, NeverPromote: m.seen.NeverPromote,
	}
	if m.retired {
		beat.Request = Leave
	}
	if run, listed := m.shard.InSync[m.id]; listed && slices.Contains(m.seen.Vouched, run) {
		beat.VouchedFor = run
	}
	if beat.Leading {
		beat.Floor = m.floor
	} else if m.isSettled() && m.seen.State.Nodes[m.id].Boot == m.boot && !m.leadsOnceSettled() && m.primaryRestarted() {
		beat.Settled, beat.ShardEpoch = true, m.shard.Epoch
	}
	return beat
}

func (m *Member) leadsOnceSettled() bool {
	return m.shard.Primary == m.id && m.seen.State.IsInSync(m.id)
}

func nextMultiple(now, interval Instant) Instant { return now - now%interval + interval }

// leadsIdleShard reports whether this node is a primary with no writes since its last
// heartbeat, and nothing to decide.
func (m *Member) leadsIdleShard() bool {
	if m.role.Duty != Lead || m.role.Paused || m.request != None || m.proposal.inFlight || m.seen.Position.Offset != m.beatOffset {
		return false
	}
	return !slices.ContainsFunc(m.mates, func(id topology.NodeID) bool {
		return !m.seen.State.IsInSync(id) || !m.reporting(id) || m.peers[id].last.Request != None
	})
}

// unreachable reports whether a mate refuses connections or has fallen silent.
func (m *Member) unreachable(id topology.NodeID) bool {
	p := m.peers[id]
	return p.refused || m.seen.Now-p.heardAt > m.seen.Timing.NodeTimeout
}

// reporting reports whether a mate's last heartbeat speaks for its present run.
func (m *Member) reporting(id topology.NodeID) bool {
	return !m.unreachable(id) && m.peers[id].last.Boot == m.seen.State.Nodes[id].Boot
}

// restarted reports whether a later run has replaced the given one.
func (m *Member) restarted(id topology.NodeID, boot topology.Boot) bool {
	return max(m.seen.State.Nodes[id].Boot, m.peers[id].last.Boot) > boot
}

// promote returns the entry that makes a node the primary, with others staying in sync.
func (m *Member) promote(id topology.NodeID, grounds topology.Grounds, keep []topology.NodeID) topology.Entry {
	entry := topology.Promote{
		Shard: m.shard.ID, Revision: m.shard.Revision,
		Node: id, Boot: m.seen.State.Nodes[id].Boot, Grounds: grounds, History: m.positionOf(id).History,
	}
	if m.ranksByEpoch() {
		entry.Keep, entry.Data, entry.Floor, entry.NowMs = keep, m.markOf(id), m.floor, m.seen.WallMs
	}
	return entry
}

// positionOf returns this node's position, or the last that a mate reported.
func (m *Member) positionOf(id topology.NodeID) Position {
	if id == m.id {
		return m.seen.Position
	}
	return m.peers[id].last.Position
}
