package lab

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/tool/lab/faultfs"
	"github.com/sluice/sluice/internal/tool/lab/promise"
)

// clusterFiles is the part of a node's directory that holds its identity and its votes.
// It is never rolled back: no consensus survives that.
const clusterFiles = "cluster"

func (e *experiment) cutPower(ctx context.Context, a *act) error {
	e.markOn(a, always)
	err := e.killNodes(ctx, a.subjects, promise.PowerCut)
	for _, node := range a.subjects {
		err = errors.Join(err, e.processes.disks[node].CutPower())
	}
	return err
}

func (e *experiment) fillDisk(_ context.Context, a *act) error {
	return e.harmDisks(a, func(f *faultfs.Fault) { f.Full = true })
}

func (e *experiment) failDisk(_ context.Context, a *act) error {
	return e.harmDisks(a, func(f *faultfs.Fault) { f.FailWrites = true })
}

func (e *experiment) failSyncs(_ context.Context, a *act) error {
	return e.harmDisks(a, func(f *faultfs.Fault) { f.FailSyncs = true })
}

func (e *experiment) slowDisk(_ context.Context, a *act) error {
	return e.harmDisks(a, func(f *faultfs.Fault) { f.SyncDelay = a.duration })
}

func (e *experiment) harmDisks(a *act, change func(*faultfs.Fault)) error {
	e.markOn(a, always)
	e.setDisks(a.subjects, change)
	return nil
}

func (e *experiment) mendDisks(_ context.Context, a *act) error {
	if e.markOn(a, func(n *nodeState) bool { return n.disk != faultfs.Fault{} }) {
		e.setDisks(a.subjects, func(f *faultfs.Fault) { *f = faultfs.Fault{} })
	}
	return nil
}

func (e *experiment) setDisks(nodes []int, change func(*faultfs.Fault)) {
	for _, node := range nodes {
		e.impair([]int{node}, func(n *nodeState) {
			change(&n.disk)
			n.run.metBadDisk = n.run.metBadDisk || n.disk.Broken()
			e.processes.disks[node].SetFault(n.disk)
		})
	}
}

func (e *experiment) wipe(ctx context.Context, a *act) error {
	if !e.seeded || slices.Max(a.subjects) >= e.cluster.InShards() {
		return skip("only a seed of Sluice finds its way back from an empty directory")
	}
	if err := e.checkMinority(a.subjects); err != nil {
		return err
	}
	e.markOn(a, always)
	return e.replaceFiles(ctx, a.subjects, promise.Wipe, func(node int) error {
		e.update(func() { e.nodes[node].blank = true })
		return clearDir(e.processes.files(node), "")
	})
}

// checkMinority refuses to take away so many identities that Raft could have no majority left.
func (e *experiment) checkMinority(nodes []int) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	gone := 0
	for node, state := range e.nodes {
		if state.blank || slices.Contains(nodes, node) || e.earlierIdentityVotesLocked(node) {
			gone++
		}
	}
	voters := topology.VotersAmong(len(e.present()))
	// What a node said last counts even if it is down by now.
	for _, state := range e.nodes {
		if last := state.run.latest; last != nil && len(last.voters) > 0 && !state.blank {
			voters = min(voters, len(last.voters))
		}
	}
	if 2*gone >= voters {
		return skip("%d of %d voters could be without their directories at once", gone, voters)
	}
	return nil
}

// earlierIdentityVotesLocked reports whether the vote of a wiped node has yet to pass to its
// new identity. The node can be in sync a moment before that.
func (e *experiment) earlierIdentityVotesLocked(node int) bool {
	own := e.nodes[node].run.latest
	isEarlier := func(id string) bool {
		voter, known := e.identities[id]
		return known && voter == node && own != nil && own.id != "" && id != own.id
	}
	return slices.ContainsFunc(e.nodes, func(witness *nodeState) bool {
		return witness.answers() && witness.run.latest != nil && slices.ContainsFunc(witness.run.latest.voters, isEarlier)
	})
}

func (e *experiment) backupOf(node int) string {
	return filepath.Join(e.cluster.Nodes[node].Dir, "backup")
}

// backUp copies the data files as they are at one moment, as a snapshot of the volume would.
func (e *experiment) backUp(_ context.Context, a *act) error {
	e.markOn(a, always)
	for _, node := range a.subjects {
		var answers bool
		e.update(func() { answers = e.nodes[node].answers() })
		server, backup := e.cluster.Nodes[node], e.backupOf(node)
		server.Freeze()
		err := errors.Join(os.RemoveAll(backup), os.CopyFS(backup, os.DirFS(e.processes.files(node))))
		if answers {
			server.Thaw()
		}
		if err = errors.Join(err, os.RemoveAll(filepath.Join(backup, clusterFiles))); err != nil {
			return err
		}
	}
	return nil
}

// rollBack leaves a node that has no backup without data files, as it was at its first start.
func (e *experiment) rollBack(ctx context.Context, a *act) error {
	e.markOn(a, always)
	return e.replaceFiles(ctx, a.subjects, promise.RollBack, func(node int) error {
		if err := clearDir(e.processes.files(node), clusterFiles); err != nil {
			return err
		}
		if err := os.CopyFS(e.processes.files(node), os.DirFS(e.backupOf(node))); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

// replaceFiles kills the nodes that run, and lets replace change the directory of each.
func (e *experiment) replaceFiles(ctx context.Context, nodes []int, blow promise.Blow, replace func(node int) error) error {
	err := e.killNodes(ctx, nodes, blow)
	for _, node := range nodes {
		if e.processes.disks != nil {
			err = errors.Join(err, e.processes.disks[node].Flush())
		}
		err = errors.Join(err, replace(node))
	}
	return err
}

func clearDir(dir, except string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.Name() != except {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}
