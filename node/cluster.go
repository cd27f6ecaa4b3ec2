package node

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
	"github.com/sluice/sluice/internal/handler/system/globalcmd"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/slots"
)

// clusterDirName is the agent's directory, inside dir.
const clusterDirName = "cluster"

type clusterPart struct {
	// agent is nil outside cluster mode.
	agent   *cluster.Agent
	globals *globalcmd.Family
}

func (n *Node) wireCluster() error {
	enabled := n.config.Get().ClusterEnabled
	n.info.Add(info.Cluster, func(f *info.Fields) { f.Bool("cluster_enabled", enabled) })
	n.info.Add(info.Clients, func(f *info.Fields) {
		var streams []bus.Stream
		if enabled {
			streams = n.cluster.agent.Bus().Streams()
		}
		f.Int("cluster_connections", int64(len(streams)))
	})
	if enabled {
		if err := n.wireAgent(); err != nil {
			return err
		}
	}
	n.commands.Register(clustercmd.Commands(n.cluster.agent)...)
	return nil
}

func (n *Node) wireAgent() error {
	c := n.config.Get()
	listeners, err := server.ListenTCP(c.Bind, c.BusPort())
	if err != nil {
		return fmt.Errorf("cluster bus: %w", err)
	}
	files := n.persistence.files
	options := cluster.Options{
		Config: n.config, Dir: c.Path(clusterDirName), Listeners: listeners, Replication: n.replication.node,
		HasKeys: func() bool { return n.keys.UsedBytes() > 0 }, Log: n.log, SetAside: files.SetAside,
		DiskFault: func() string { return strings.TrimPrefix(files.Refusal(true), "MISCONF ") },
	}
	if c.IsTLSOnly() && !c.HasBusSecret() {
		n.log.Warn("clients need TLS, but the cluster bus is plain text: set tls-cluster yes or cluster-secret on every node")
	}
	if c.TLSCluster {
		options.TLSClient, options.TLSServer = n.admin.tls.Client(), n.admin.tls.PeerServer()
	}
	agent, err := cluster.New(options)
	if err != nil {
		return err
	}
	n.cluster.agent, files.Witness = agent, agent.Voucher()
	router := clustercmd.Router{Agent: agent}
	n.commands.Router, n.commands.Guards = router, append(n.commands.Guards, router.Hold)

	// Clients that are blocked on a slot ask again when it leaves this node.
	n.onSlotsChanged(func(before, now slots.Set) { n.keys.WakeWaiters(before.Minus(now)) })
	n.commands.CountSlotLoad()
	n.onSlotsChanged(func(before, now slots.Set) { n.commands.ResetSlotLoad(before.Minus(now)) })
	n.at(startListening, func() error { return n.listenTCP(c.Bind, c.ClusterExternalPort, n.secondPortTLS()) })
	n.at(startRole, agent.Start)
	n.at(closeCluster, agent.Close)
	n.at(closePersistence, agent.Voucher().Close)
	return nil
}

// onSlotsChanged calls changed, until the node closes, when its shard's slots change.
func (n *Node) onSlotsChanged(changed func(before, now slots.Set)) {
	var following sync.WaitGroup
	following.Go(func() {
		for last := n.cluster.agent.View(); ; {
			view, err := n.cluster.agent.Await(n.ctx, func(v *cluster.View) bool { return v.Slots != last.Slots })
			if err != nil {
				return
			}
			changed(last.Slots, view.Slots)
			last = view
		}
	})
	n.at(closeTasks, func() error {
		following.Wait()
		return nil
	})
}

// handOver takes this node out of its shard's service, within a bounded time. If
// the shutdown is then called off, stay brings it back as a replica.
func (n *Node) handOver() (stay func()) {
	if n.cluster.agent == nil {
		return func() {}
	}
	return n.cluster.agent.HandOver(n.ctx)
}

// retire keeps the cluster from changing this node's data, which is about to be saved.
// It reports whether that data is all that the node has acknowledged.
func (n *Node) retire(ctx context.Context) (final bool, stay func()) {
	if n.cluster.agent == nil {
		return false, func() {}
	}
	return n.cluster.agent.Retire(ctx)
}
