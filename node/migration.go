package node

import (
	"crypto/tls"

	"github.com/sluice/sluice/internal/handler/system/backupcmd"
	"github.com/sluice/sluice/internal/handler/system/migratecmd"
	"github.com/sluice/sluice/slots/migration"
)

type migrationPart struct {
	mover *migration.Mover
}

func (n *Node) wireMigration() error {
	n.migration.mover = migration.New(n.ctx, migration.Options{
		Agent: n.cluster.agent, Keys: n.keys, Commands: n.commands, Replication: n.replication.node,
		Config: n.config, FlushAOF: n.persistence.files.FlushAOF, Save: n.persistence.files.SaveInTurn, Logger: n.log,
	})
	mover := n.migration.mover
	family := migratecmd.New(n.cluster.agent, mover, func() *tls.Config {
		if n.config.Get().TLSCluster {
			return n.admin.tls.Client()
		}
		return nil
	})
	family.Register(n.commands)
	n.commands.Register(backupcmd.Commands(n.ctx, backupcmd.Node{
		Agent: n.cluster.agent, Keys: n.keys, Gate: n.replication.node.Gate(), Logger: n.log,
	})...)
	n.at(startTasks, func() error {
		mover.Start()
		return nil
	})
	// Slots that may have moved stay held for as long as there are clients.
	n.at(closeClients, func() error {
		mover.Close()
		family.Close()
		return nil
	})
	return nil
}
