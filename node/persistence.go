package node

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/sluice/sluice/internal/command/persistcmd"
	"github.com/sluice/sluice/internal/disk"
	"github.com/sluice/sluice/internal/info"
	"github.com/sluice/sluice/internal/persistence"
)

type persistencePart struct {
	files *persistence.Manager
	// abortShutdown makes the shutdown in progress fail at its last step.
	abortShutdown atomic.Bool
}

func (n *Node) wirePersistence() error {
	files := persistence.New(persistence.Options{
		FS: disk.OS{}, Config: n.config, Keys: n.keys, Commands: n.commands,
		Replication: n.replication.node, Workers: n.free, Logger: n.log,
	})
	n.persistence.files = files
	n.commands.Refusals = slices.Insert(n.commands.Refusals, 0, files.Refusal)
	n.commands.Register(persistcmd.Commands(files, persistcmd.Lifecycle{Shutdown: n.startShutdown, AbortShutdown: n.abortShutdown})...)
	n.info.Add(info.Persistence, files.Report)
	n.at(startLoading, files.Load)
	n.at(closePersistence, files.Close)
	return nil
}

func (n *Node) startShutdown(request persistcmd.Shutdown) error {
	n.persistence.abortShutdown.Store(false)
	err := n.prepareShutdown(shutdownOptions{
		save: request.Save == persistence.SaveAlways, noSave: request.Save == persistence.SaveNever,
		now: request.Now, force: request.Force,
	})
	if err != nil {
		n.log.Error("the node keeps running", "error", err)
		return err
	}
	go n.Close() // which waits for the client that asked
	return nil
}

func (n *Node) abortShutdown() bool {
	if n.shutdownMu.TryLock() {
		n.shutdownMu.Unlock()
		return false
	}
	n.persistence.abortShutdown.Store(true)
	return true
}

// saveForShutdown writes the last snapshot and syncs the AOF. Writes are paused.
func (n *Node) saveForShutdown(options shutdownOptions) error {
	final := persistence.SaveIfConfigured
	if options.save {
		final = persistence.SaveAlways
	} else if options.noSave {
		final = persistence.SaveNever
	}
	err := n.persistence.files.PrepareShutdown(n.ctx, final)
	if n.persistence.abortShutdown.Swap(false) {
		return errors.New("SHUTDOWN ABORT was called")
	}
	return err
}
