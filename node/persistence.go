package node

import (
	"slices"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/handler/system/persistcmd"
	"github.com/sluice/sluice/internal/persistence"
	"github.com/sluice/sluice/internal/redis/info"
)

type persistencePart struct {
	files *persistence.Manager
}

func (n *Node) wirePersistence() error {
	files := persistence.New(persistence.Options{
		FS: disk.OS{}, Config: n.config, Keys: n.keys, Commands: n.commands,
		Replication: n.replication.node, Workers: n.free, Logger: n.log,
	})
	n.persistence.files = files
	n.commands.Refusals = slices.Insert(n.commands.Refusals, 0, files.Refusal)
	n.commands.Register(persistcmd.Commands(files, persistcmd.Lifecycle{Shutdown: n.startShutdown, AbortShutdown: n.shutdown.abort})...)
	n.info.Add(info.Persistence, files.Report)
	n.at(startLoading, files.Load)
	n.at(closePersistence, files.Close)
	return nil
}
