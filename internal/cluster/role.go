package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/replication"
)

// setAsideRetry spaces the attempts to save data on a disk that does not take it.
const setAsideRetry = 5 * time.Second

// task is the part of a role that waits for commands or for the disk. It runs apart from
// the driver, so that heartbeats go on.
type task struct {
	achieved atomic.Bool
	cancel   context.CancelFunc
}

func (t *task) isAchieved() bool { return t != nil && t.achieved.Load() }

// setTask starts or ends a task. Its work calls achieve when the driver may rely on it.
func (d *driver) setTask(slot **task, wanted bool, work func(ctx context.Context, achieve func())) {
	switch {
	case wanted && *slot == nil:
		ctx, cancel := context.WithCancel(d.agent.ctx)
		t := &task{cancel: cancel}
		*slot = t
		d.agent.spawn(func() {
			work(ctx, func() {
				t.achieved.Store(true)
				d.wake()
			})
		})
	case !wanted && *slot != nil:
		(*slot).cancel()
		*slot = nil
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
		if d.role.Duty != failover.Lead || d.role.HistoryPrefix != role.HistoryPrefix {
			node.SetHistoryPrefix(role.HistoryPrefix)
		}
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
	d.setTask(&d.pause, role.Duty == failover.Lead && role.Paused, d.pauseWrites)
	d.setTask(&d.settling, role.Duty == failover.Idle, d.settleData)
	d.setTask(&d.settingAside, role.SetAside, d.setAside)
	d.role = role
}

func (d *driver) setGate(role failover.Role, durability config.Durability) {
	node := d.agent.opts.Replication
	inSync := replication.InSync{Enforced: durability != config.DurabilityAsync, Listed: role.Listed}
	for _, id := range role.WaitFor {
		inSync.Required = append(inSync.Required, string(id))
	}
	node.SetInSync(inSync)
	if role.LeaseUntil == failover.Forever || !inSync.Enforced {
		node.Gate().WaiveLease()
	} else {
		node.Gate().SetLease(tick.Origin().Add(role.LeaseUntil))
	}
}

func (d *driver) pauseWrites(ctx context.Context, drained func()) {
	node := d.agent.opts.Replication
	defer node.PauseForHandover()()
	drained()
	// Clients are waiting, so each acknowledgement is looked at as soon as it comes.
	_, _ = node.AwaitCopies(ctx, node.Log().End(), func(replication.Copies) bool {
		d.wake()
		return false
	})
	<-ctx.Done()
}

func (d *driver) settleData(ctx context.Context, settled func()) {
	if d.agent.opts.Replication.Settle(ctx) == nil {
		settled()
	}
}

// setAside names the file after the data, so that a restart does not save it twice.
func (d *driver) setAside(ctx context.Context, saved func()) {
	opts := &d.agent.opts
	at := opts.Replication.Status().Position
	name := fmt.Sprintf("set-aside-%s-%d.rdb", at.ID, at.Offset)
	for {
		path, err := opts.SetAside(ctx, name)
		if err == nil {
			opts.Log.Warn("this node had writes that its shard went on without; its data is saved, and sluice import can read the file", "file", path)
			saved()
			return
		}
		if ctx.Err() == nil {
			opts.Log.Error("this node has writes that its shard went on without, and cannot save them; it does not follow until it can", "error", err)
		}
		if !tick.Sleep(ctx, setAsideRetry) {
			return
		}
	}
}
