package node

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/command"
)

// phase is a point in a node's life at which its parts have work to do.
type phase int

const (
	// startListening opens the client ports, so that clients hear LOADING.
	startListening phase = iota
	startLoading
	// startRole makes the node a primary or a replica, or joins its cluster.
	startRole
	startTasks

	// The closing phases also run after a start that failed half-way.

	// closeTasks ends what changes the node's role or slots, such as moves.
	closeTasks
	closeCluster
	// closeReplication also fails the replies that are being held.
	closeReplication
	closeClients
	closePersistence
	closeEngine
	closeLog
	phaseCount
)

// at adds a step to a phase. Steps run in the order in which they were added.
func (n *Node) at(p phase, step func() error) { n.steps[p] = append(n.steps[p], step) }

// refuseUntilRoleIsTaken answers LOADING for longer than the loading, since a client
// that hears PONG goes on to write, or to form a cluster. Call it after the wiring.
func (n *Node) refuseUntilRoleIsTaken() {
	var taken atomic.Bool
	n.commands.Refusals = slices.Insert(n.commands.Refusals, 0, func(flags command.Flags) string {
		if taken.Load() || flags.Has(command.Loading) {
			return ""
		}
		return command.ErrLoading
	})
	n.at(startRole, func() error {
		taken.Store(true)
		return nil
	})
}

// runPhases stops at the first error.
func (n *Node) runPhases(first, last phase) error {
	for p := first; p <= last; p++ {
		for _, step := range n.steps[p] {
			if err := step(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *Node) runClosePhases() error {
	defer close(n.done)
	n.cancel()
	var failures []error
	for p := closeTasks; p < phaseCount; p++ {
		for _, step := range n.steps[p] {
			failures = append(failures, step())
		}
	}
	return errors.Join(failures...)
}

// shutdownOptions are the arguments of SHUTDOWN.
type shutdownOptions struct {
	save, noSave bool
	// now skips the handover and the wait for replicas.
	now bool
	// force goes ahead even if the data could not be saved.
	force bool
}

// drainLimit bounds the wait for running writes before the last snapshot.
const drainLimit = time.Minute

// prepareShutdown does all of a shutdown but the closing. If it succeeds, writes
// stay paused, so that none is acknowledged after the last snapshot.
func (n *Node) prepareShutdown(options shutdownOptions) (err error) {
	n.shutdownMu.Lock()
	defer n.shutdownMu.Unlock()
	if n.ctx.Err() != nil {
		return nil
	}
	n.log.Info("shutting down")
	if !options.now {
		stay := n.handOver()
		defer func() {
			if err != nil {
				stay()
			}
		}()
	}
	limit := drainLimit
	if options.noSave {
		// This is the way out of a script that never ends.
		limit = time.Second
	}
	ctx, cancel := context.WithTimeout(n.ctx, limit)
	defer cancel()
	resume, err := n.keys.PauseWrites(ctx)
	if err != nil {
		if options.noSave || options.force {
			return nil
		}
		return errors.New("a long write is still running")
	}
	if !options.now {
		n.awaitReplicas()
	}
	if err := n.saveForShutdown(options); err != nil && !options.force {
		resume()
		return err
	}
	return nil
}
