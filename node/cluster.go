package node

import (
	"fmt"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/command/clustercmd"
	"github.com/sluice/sluice/internal/info"
	"github.com/sluice/sluice/internal/server"
)

// clusterDirName is the agent's directory, inside dir.
const clusterDirName = "cluster"

type clusterPart struct {
	// agent is nil outside cluster mode.
	agent *cluster.Agent
}

func (n *Node) wireCluster() error {
	enabled := n.config.Get().ClusterEnabled
	n.info.Add(info.Cluster, func(f *info.Fields) { f.Bool("cluster_enabled", enabled) })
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
	options := cluster.Options{
		Config: n.config, Dir: c.Path(clusterDirName), Listeners: listeners, Replication: n.replication.node,
		HasKeys: func() bool { return n.keys.UsedBytes() > 0 }, Log: n.log,
	}
	if c.TLSCluster {
		options.TLSClient, options.TLSServer = n.admin.tls.Client(), n.admin.tls.PeerServer()
	}
	agent, err := cluster.New(options)
	if err != nil {
		return err
	}
	n.cluster.agent = agent
	router := clustercmd.Router{Agent: agent}
	n.commands.Router, n.commands.Guards = router, append(n.commands.Guards, router.Hold)

	woken := make(chan struct{})
	go func() {
		defer close(woken)
		n.redirectBlockedClients()
	}()
	n.at(startListening, func() error { return n.listenTCP(c.Bind, c.ClusterExternalPort, nil) })
	n.at(startRole, agent.Start)
	n.at(closeCluster, func() error {
		<-woken
		return agent.Close()
	})
	return nil
}

// redirectBlockedClients has the clients that are blocked on a slot ask again
// when the slot leaves this node.
func (n *Node) redirectBlockedClients() {
	for last := n.cluster.agent.View(); ; {
		view, err := n.cluster.agent.Await(n.ctx, func(v *cluster.View) bool { return v.Slots != last.Slots })
		if err != nil {
			return
		}
		n.keys.WakeWaiters(last.Slots.Minus(view.Slots))
		last = view
	}
}

// handOver takes this node out of its shard's service, within a bounded time. If
// the shutdown is then called off, stay brings it back as a replica.
func (n *Node) handOver() (stay func()) {
	if n.cluster.agent == nil {
		return func() {}
	}
	return n.cluster.agent.HandOver(n.ctx)
}
