package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/handler/system/persistcmd"
	"github.com/sluice/sluice/internal/persistence"
	"github.com/sluice/sluice/replication"
)

// drainLimit bounds the wait for running writes before the last snapshot.
const drainLimit = time.Minute

var errAborted = errors.New("SHUTDOWN ABORT was called")

type shutdownState struct {
	// mu lets one shutdown run at a time.
	mu sync.Mutex
	// cancel is set during a shutdown. Whoever takes it decides whether that is aborted.
	cancel atomic.Pointer[context.CancelFunc]
}

// abort makes the shutdown in progress give up, and reports whether there was one.
func (s *shutdownState) abort() bool {
	cancel := s.cancel.Swap(nil)
	if cancel != nil {
		(*cancel)()
	}
	return cancel != nil
}

// startShutdown carries out the command SHUTDOWN.
func (n *Node) startShutdown(request persistcmd.Shutdown) error {
	if err := n.prepareShutdown(request); err != nil {
		n.log.Error("the node keeps running", "error", err)
		return err
	}
	go n.Close() // which waits for the client that asked
	return nil
}

// prepareShutdown does all of a shutdown but the closing. If it succeeds, writes
// stay paused, so that none is acknowledged after the last snapshot.
func (n *Node) prepareShutdown(request persistcmd.Shutdown) error {
	n.shutdown.mu.Lock()
	defer n.shutdown.mu.Unlock()
	if n.ctx.Err() != nil {
		return nil
	}
	n.log.Info("shutting down")
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	n.shutdown.cancel.Store(&cancel)
	stay := func() {}
	if !request.Now {
		stay = n.handOver()
	}
	saved, resume, err := n.pauseAndSave(ctx, request)
	if request.Force {
		err = nil
	}
	if n.shutdown.cancel.Swap(nil) == nil {
		err = errAborted
	}
	if err != nil {
		resume()
		stay()
	} else if saved.ID != "" {
		n.cluster.agent.Voucher().Vouch(saved.ID, saved.Offset)
	}
	return err
}

// pauseAndSave pauses writes, lets the replicas catch up and puts the data on disk. It
// returns how far the files of a cluster's node reach, if they hold all that it has
// acknowledged. Even after an error, resume undoes the pause.
func (n *Node) pauseAndSave(ctx context.Context, request persistcmd.Shutdown) (saved replication.Position, resume func(), err error) {
	limit, saves := drainLimit, request.Save != persistence.SaveNever
	if !saves {
		// This is the way out of a script that never ends.
		limit = time.Second
	}
	draining, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	final, stay := n.retire(draining)
	resumeWrites, err := n.keys.PauseWrites(draining)
	switch {
	case err != nil && saves:
		return saved, stay, errors.New("a long write is still running")
	case err != nil:
		return saved, stay, nil
	}
	resume = func() {
		resumeWrites()
		stay()
	}
	at := n.replication.node.Log().Position()
	if !request.Now {
		n.awaitReplicas(ctx)
	}
	if err := ctx.Err(); err != nil {
		return saved, resume, err
	}
	kept, err := n.persistence.files.PrepareShutdown(ctx, request.Save)
	if kept && final {
		saved = at
	}
	return saved, resume, err
}
