package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/config"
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
	pause  *writePause
}

// writePause is a pause of writes that may not have taken hold yet.
type writePause struct {
	drained atomic.Bool
	end     chan struct{}
}

func newDriver(a *Agent) *driver {
	return &driver{agent: a, events: make(chan func(), maxEvents)}
}

func (d *driver) now() failover.Instant { return time.Since(tick.Origin()) }

// offer queues an event that may be dropped; deliver one that may not.
func (d *driver) offer(event func()) {
	select {
	case d.events <- event:
	default:
	}
}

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

// settle returns once the node's role reflects the present view.
func (d *driver) settle() {
	done := make(chan struct{})
	d.deliver(func() {
		d.step(d.agent.View())
		close(done)
	})
	select {
	case <-done:
	case <-d.agent.ctx.Done():
	}
}

func (d *driver) run() {
	defer d.setPaused(false)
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
	a := d.agent
	drained := d.pause != nil && d.pause.drained.Load() // before the offset that it vouches for
	status := a.opts.Replication.Status()
	acked := make(map[topology.NodeID]int64, len(status.Replicas))
	for _, replica := range status.Replicas {
		if replica.NodeID != "" && replica.State == replication.ReplicaOnline && replica.Held >= 0 {
			acked[topology.NodeID(replica.NodeID)] = replica.Held
		}
	}
	return failover.Observation{
		Now: d.now(), Timing: a.timing(), State: view.State, Address: a.ownAddress(),
		CanDecide:    a.CanDecide(),
		NeverPromote: a.opts.Config.Get().ClusterReplicaNoFailover,
		Acked:        acked, Drained: drained,
		Position: failover.Position{
			History: status.Position.ID, Previous: status.Position.PreviousID, Offset: status.Received,
			Complete: status.Complete, Damaged: status.Damaged, HasKeys: a.opts.HasKeys(),
		},
	}
}

// assume puts a role into effect. Requests are sent elsewhere before a primary
// steps down, and reach a new one only after it has been promoted.
func (d *driver) assume(role failover.Role, view *View) {
	a, node := d.agent, d.agent.opts.Replication
	c := a.opts.Config.Get()
	token := fmt.Sprintf("%s-%d", role.Primary, role.Epoch)
	switch role.Duty {
	case failover.Lead:
		d.setGate(role, c.Durability)
		if d.role.Duty != failover.Lead || d.role.Epoch != role.Epoch || d.role.Primary != role.Primary {
			node.Promote(token)
		}
		a.publishRole(d.self, role)
		if role.Trouble != "" { // after publishing, so that a client that retries is told why
			node.Gate().FailWaiters(errors.New(role.Trouble))
		}
	case failover.Follow:
		a.publishRole(d.self, role)
		primary := view.Nodes[role.Primary].Address
		if c.TLSReplication {
			primary.Port = primary.TLSPort
		}
		node.Follow(replication.Source{Addr: primary.Client(), Token: token, NodeID: string(view.Self)})
	case failover.Idle:
		a.publishRole(d.self, role)
		if d.role.Duty != failover.Idle {
			node.Depose()
			node.Fence()
		}
	}
	d.setPaused(role.Duty == failover.Lead && role.Paused)
	d.role = role
}

func (d *driver) setGate(role failover.Role, durability config.Durability) {
	gate := d.agent.opts.Replication.Gate()
	if durability == config.DurabilityAsync {
		role.WaitFor, role.LeaseUntil = nil, failover.Forever
	}
	required := make([]string, len(role.WaitFor))
	for i, id := range role.WaitFor {
		required[i] = string(id)
	}
	gate.Require(required)
	if role.LeaseUntil == failover.Forever {
		gate.WaiveLease()
	} else {
		gate.SetLease(tick.Origin().Add(role.LeaseUntil))
	}
}

// setPaused pauses on another goroutine, since that waits for running commands
// and heartbeats must go on.
func (d *driver) setPaused(paused bool) {
	switch {
	case paused && d.pause == nil:
		p := &writePause{end: make(chan struct{})}
		d.pause = p
		d.agent.spawn(func() {
			_, resume := d.agent.opts.Replication.PauseWrites()
			defer resume()
			p.drained.Store(true)
			d.offer(func() {})
			<-p.end
		})
	case !paused && d.pause != nil:
		close(d.pause.end)
		d.pause = nil
	}
}
