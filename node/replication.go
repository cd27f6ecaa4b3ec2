package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/replcmd"
	"github.com/sluice/sluice/replication"
)

type replicationPart struct {
	node *replication.Node
	// incomingBytes is the size of the data that a full sync is bringing: 0 if the primary
	// has not told it, and sizeUnknown until the snapshot's header has been read.
	incomingBytes atomic.Int64
}

func (n *Node) wireReplication() error {
	settings, err := replicationSettings(n.config.Get(), n.keys.Plan())
	if err != nil {
		return err
	}
	r := replication.New(replication.Options{
		Store: replicatedStore{n}, Logger: n.log, Dial: n.dialPrimary, OnRole: n.recordPrimary,
		AwaitWriters: n.keys.AwaitWriters, InterruptReaders: func() { n.commands.StopLongReaders() }, CheckRoom: n.checkRoomToFollow,
	}, settings)
	n.replication.node = r
	n.at(closeReplication, func() error {
		r.Close()
		return nil
	})
	n.config.OnChange(func(_, _ *config.Config) error { return n.configureReplication() })

	n.keys.SetJournal(r.Log())
	n.keys.SetFollower(true) // until it is promoted
	n.commands.Gate = r.Gate()
	n.commands.Refusals = append(n.commands.Refusals, func(flags command.Flags) string {
		return r.Refusal(flags.Has(command.Write), flags.Has(command.Stale), flags.Has(command.Loading))
	})
	n.commands.Register(replcmd.Commands(r)...)
	n.admin.connections.DropPrimaryLink = r.Reconnect
	replcmd.Report(n.info, r, n.config)

	n.at(startRole, func() error {
		switch c := n.config.Get(); {
		case c.ClusterEnabled: // the cluster decides
		case c.ReplicaOf != "":
			r.Follow(replication.Source{Addr: c.ReplicaOf})
		default:
			r.Promote("")
		}
		return nil
	})
	return nil
}

func (n *Node) configureReplication() error {
	settings, err := replicationSettings(n.config.Get(), n.keys.Plan())
	if err == nil {
		n.replication.node.Configure(settings)
	}
	return err
}

func replicationSettings(c *config.Config, plan *budget.Plan) (replication.Settings, error) {
	if c.Durability == config.DurabilitySync && !c.ClusterEnabled {
		return replication.Settings{}, errors.New("durability sync needs cluster mode, which keeps the set of in-sync replicas; without it, use WAIT")
	}
	port := c.Port
	if c.TLSReplication {
		port = cmp.Or(c.TLSPort, port)
	}
	return replication.Settings{
		Dir: c.Dir, BacklogBytes: c.ReplBacklogSize, BacklogTTL: c.ReplBacklogTTL,
		BufferBytes: min(cmp.Or(c.OutputLimits.Replica.HardBytes, replication.DefaultBufferBytes), plan.LogBytes), SpillBytes: c.ReplSpillLimit,
		Timeout: c.ReplTimeout, PingPeriod: c.ReplPingReplicaPeriod, Diskless: c.ReplDisklessSync,
		User: c.MasterUser, Password: c.MasterAuth, Secret: c.ClusterSecret,
		AnnounceIP: c.ReplicaAnnounceIP, AnnouncePort: cmp.Or(c.ReplicaAnnouncePort, port),
		// A cluster's replica may be promoted at any time, so it never has writes of its own.
		Writable:    !c.ReplicaReadOnly && !c.ClusterEnabled,
		RefuseStale: !c.ReplicaServeStaleData,
		MinReplicas: c.MinReplicasToWrite, MaxLag: c.MinReplicasMaxLag,
	}, nil
}

func (n *Node) dialPrimary(ctx context.Context, addr string) (net.Conn, error) {
	if n.config.Get().TLSReplication {
		return (&tls.Dialer{Config: n.admin.tls.Client()}).DialContext(ctx, "tcp", addr)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

// recordPrimary keeps the replicaof option true, for CONFIG GET and REWRITE.
func (n *Node) recordPrimary(addr string) {
	if c := n.config.Get(); c.ClusterEnabled || c.ReplicaOf == addr {
		return
	}
	if err := n.config.Update(func(c *config.Config) { c.ReplicaOf = addr }); err != nil {
		n.log.Warn("the replicaof option does not show the new role", "error", err)
	}
}

// awaitReplicas gives replicas up to shutdown-timeout to catch up. Writes are paused.
func (n *Node) awaitReplicas(ctx context.Context) {
	waiting, cancel := context.WithTimeout(ctx, n.config.Get().ShutdownTimeout)
	defer cancel()
	if !n.replication.node.Drain(waiting) && ctx.Err() == nil {
		n.log.Warn("shutting down though a replica lacks the latest writes")
	}
}
