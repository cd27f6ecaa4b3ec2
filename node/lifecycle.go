package node

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/sluice/sluice/internal/engine/command"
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
