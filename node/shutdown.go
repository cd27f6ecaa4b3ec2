package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/handler/system/persistcmd"
	"github.com/sluice/sluice/internal/persistence"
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
	resume, err := n.pauseAndSave(ctx, request)
	if request.Force {
		err = nil
	}
	if n.shutdown.cancel.Swap(nil) == nil {
		err = errAborted
	}
	if err != nil {
		resume()
		stay()
	}
	return err
}

// pauseAndSave pauses writes, lets the replicas catch up and puts the data on disk.
// Even after an error, resume undoes the pause.
func (n *Node) pauseAndSave(ctx context.Context, request persistcmd.Shutdown) (resume func(), err error) {
	limit, saves := drainLimit, request.Save != persistence.SaveNever
	if !saves {
		// This is the way out of a script that never ends.
		limit = time.Second
	}
	draining, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	switch resume, err = n.keys.PauseWrites(draining); {
	case err != nil && saves:
		return func() {}, errors.New("a long write is still running")
	case err != nil:
		return func() {}, nil
	}
	if !request.Now {
		n.awaitReplicas(ctx)
	}
	if err := ctx.Err(); err != nil {
		return resume, err
	}
	return resume, n.persistence.files.PrepareShutdown(ctx, request.Save)
}
