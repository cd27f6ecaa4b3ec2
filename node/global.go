package node

import (
	"sync"

	"github.com/sluice/sluice/internal/handler/system/globalcmd"
)

// wireGlobals comes after every other part that adds a guard.
func (n *Node) wireGlobals() error {
	n.cluster.globals = globalcmd.Install(globalcmd.Parts{
		Dispatcher: n.commands, Agent: n.cluster.agent, Config: n.config, Access: n.admin.access,
		Libraries: n.libraries, Replication: n.replication.node, Log: n.log,
	})
	if n.cluster.agent == nil {
		return nil
	}
	var following sync.WaitGroup
	n.at(startRole, func() error {
		following.Go(func() { n.cluster.globals.Follow(n.ctx) })
		return nil
	})
	// By now the gate has failed any wait for replicas.
	n.at(closeClients, func() error {
		following.Wait()
		return nil
	})
	return nil
}

// startAccess reads the users, and then applies the cluster's own options and users over the node's.
func (n *Node) startAccess() error {
	if err := n.admin.access.Start(n.admin.connections); err != nil || n.cluster.agent == nil {
		return err
	}
	n.cluster.globals.Restore()
	if !n.admin.access.IsOpen() && !n.config.Get().HasBusSecret() {
		n.log.Warn("CLIENTS NEED A PASSWORD, BUT THE CLUSTER BUS DOES NOT: any node that can reach it can join and take the keys; " +
			"set the same cluster-secret, or tls-cluster yes, on every node")
	}
	return nil
}
