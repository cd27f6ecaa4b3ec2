package node

import (
	"context"
	"slices"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/persistcmd"
	"github.com/sluice/sluice/internal/persistence"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/replication"
)

type persistencePart struct {
	files *persistence.Manager
}

func (n *Node) wirePersistence() error {
	files := persistence.New(persistence.Options{
		FS: disk.OS{}, Config: n.config, Keys: n.keys, Replication: n.replication.node, Workers: n.free, Logger: n.log,
		NewApplier: func(ctx context.Context) replication.Applier { return n.commands.NewReplayer(ctx, false) },
		KnowsCommand: func(name string, argCount int) bool {
			spec := n.commands.LookupLogged([][]byte{[]byte(name)})
			return spec != nil && spec.AcceptsArgs(argCount)
		},
	})
	n.persistence.files = files
	n.commands.Refusals = slices.Insert(n.commands.Refusals, 0, func(flags command.Flags) string {
		return files.Refusal(flags.Has(command.Write))
	})
	n.commands.Register(persistcmd.Commands(files, persistcmd.Lifecycle{Shutdown: n.startShutdown, AbortShutdown: n.shutdown.abort})...)
	n.commands.SyncFiles = func() error {
		if !n.config.Get().AppendOnly {
			return nil // a file that BGREWRITEAOF is writing takes no changes
		}
		ctx, cancel := context.WithTimeout(n.ctx, n.config.Get().ReplTimeout)
		defer cancel()
		return files.FlushAOF(ctx)
	}
	n.info.Add(info.Persistence, files.Report)
	n.at(startLoading, files.Load)
	n.at(closePersistence, files.Close)
	return nil
}
