package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/replication"
)

const (
	heartbeatKind bus.Kind = "heartbeat"
	// maxEvents is far more than arrive between two steps. Beyond it heartbeats
	// are dropped, which the protocol allows.
	maxEvents = 256
)

// driver runs the failover decisions on one goroutine, and carries them out.
type driver struct {
	agent  *Agent
	events chan func()

	// These belong to the driver's goroutine.
	self   identity
	member *failover.Member
	role   failover.Role
	// Each task is nil unless the role asks for it.
	pause, settling, settingAside *task
}

func newDriver(a *Agent) *driver {
	d := &driver{agent: a, events: make(chan func(), maxEvents), settling: &task{cancel: func() {}}}
	d.settling.achieved.Store(true) // nothing has run yet
	return d
}

func (d *driver) now() failover.Instant { return time.Since(tick.Origin()) }

// offer queues an event that may be dropped; deliver one that may not.
func (d *driver) offer(event func()) {
	select {
	case d.events <- event:
	default:
	}
}

// wake brings the next step forward. If the queue is full, one is coming anyway.
func (d *driver) wake() { d.offer(func() {}) }

func (d *driver) deliver(event func()) {
	select {
	case d.events <- event:
	case <-d.agent.ctx.Done():
	}
}

func (d *driver) receive(from bus.Peer, payload []byte) {
	var beat failover.Heartbeat
	if json.Unmarshal(payload, &beat) == nil && beat.From == from.Node {
		d.offer(func() { d.member.Receive(d.now(), beat) })
	}
}

func (d *driver) refused(id topology.NodeID) { d.offer(func() { d.member.Refused(id) }) }

func (d *driver) request(request failover.Request) { d.deliver(func() { d.member.Request(request) }) }

// stepAfter makes a change on the driver's goroutine, and returns once the node's role
// reflects that and the present view.
func (d *driver) stepAfter(change func()) {
	done := make(chan struct{})
	d.deliver(func() {
		change()
		d.step(d.agent.View())
		close(done)
	})
	select {
	case <-done:
	case <-d.agent.ctx.Done():
	}
}

// settle returns once the node's role reflects the present view.
func (d *driver) settle() {
	d.stepAfter(func() {})
	// A node that is to lead first finishes the work of its last role.
	ctx, cancel := d.agent.bounded(d.agent.ctx, d.agent.Patience())
	defer cancel()
	_, _ = d.agent.Await(ctx, func(v *View) bool { return !v.isChosen() || v.Leading })
}

func (d *driver) run() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		view := d.agent.View()
		timer.Reset(d.step(view) - d.now())
		select {
		case event := <-d.events:
			event()
		case <-view.Changed:
		case <-timer.C:
		case <-d.agent.ctx.Done():
			return
		}
		for range len(d.events) {
			(<-d.events)()
		}
	}
}

func (d *driver) step(view *View) (wakeAt failover.Instant) {
	a := d.agent
	if view.identity != d.self {
		d.self, d.member = view.identity, failover.NewMember(view.Self, view.identity.Boot)
	}
	effects := d.member.Step(d.observe(view))
	d.assume(effects.Role, view)
	for _, beat := range effects.Send {
		if payload, err := json.Marshal(beat); err == nil {
			a.bus.Send(beat.To, heartbeatKind, payload)
		}
	}
	if member, entry := d.member, effects.Propose; entry != nil {
		a.spawn(func() {
			_, err := a.proposeOnce(a.ctx, entry)
			a.opts.Log.Debug("proposed", "entry", fmt.Sprintf("%T%+v", entry, entry), "outcome", err)
			d.deliver(func() { member.Proposed(!errors.Is(err, topology.ErrNoMajority)) })
		})
	}
	return effects.WakeAt
}

func (d *driver) observe(view *View) failover.Observation {
	a, c := d.agent, d.agent.opts.Config.Get()
	seen := failover.Observation{
		Timing: a.timing(), State: view.State, Address: a.ownAddress(), WallMs: time.Now().UnixMilli(),
		CanDecide: a.CanDecide(), NeverPromote: c.ClusterReplicaNoFailover, RecoveryTimeout: c.ClusterRecoveryTimeout,
		PrimaryDown: view.Shard.Primary != view.Self && a.IsDown(view.Shard.Primary),
		DiskFault:   a.opts.DiskFault(), Vouched: a.voucher.earlier,
		// These are read before the position, which they say is final.
		Drained: d.pause.isAchieved(), Settled: d.settling.isAchieved(), SetAside: d.settingAside.isAchieved(),
	}
	status := a.opts.Replication.Status()
	seen.Now, seen.Held = d.now(), status.Held
	seen.Position = failover.Position{
		History: status.Logged.ID, Previous: status.Logged.PreviousID, Offset: status.Logged.Offset,
		Complete: status.Complete, Damaged: status.Damaged, HasKeys: a.opts.HasKeys(),
	}
	seen.Acked, seen.Applied = map[topology.NodeID]int64{}, map[topology.NodeID]int64{}
	for _, replica := range status.Replicas {
		if id := topology.NodeID(replica.NodeID); id != "" && replica.State == replication.ReplicaOnline && replica.Held >= 0 {
			seen.Acked[id], seen.Applied[id] = replica.Held, replica.Applied
		}
	}
	for _, id := range status.Unresumable {
		seen.Unresumable = append(seen.Unresumable, topology.NodeID(id))
	}
	return seen
}
