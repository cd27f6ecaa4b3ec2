package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/cluster/consensus"
	"github.com/sluice/sluice/internal/cluster/gossip"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// attachLocked runs Raft and gossip for the cluster and generation in the
// state, which must have been saved: a Raft log must never outrun the file that
// says it exists.
func (a *Agent) attachLocked() error {
	view := a.View()
	if a.group.Load() != nil && a.generation == view.Generation {
		return nil
	}
	if group := a.group.Swap(nil); group != nil {
		if err := group.Close(); err != nil {
			return err
		}
	}
	if err := a.store.removeOtherGroups(view.Generation); err != nil || view.Cluster == "" {
		return err
	}
	dir := a.store.groupDir(view.Generation)
	group, err := consensus.Open(consensus.Options{
		Dir: dir, Self: view.Self, Generation: view.Generation, Bus: a.bus,
		NodeTimeout: a.nodeTimeout(), Committed: a.adopt, LeaderChanged: a.republish, Log: a.opts.Log,
	})
	if err != nil {
		return fmt.Errorf("starting Raft: %w", err)
	}
	a.generation = view.Generation
	a.group.Store(group)
	defer a.republish()
	if a.gossip.Load() == nil {
		g, err := gossip.Start(gossip.Options{
			Bus: a.bus, NodeTimeout: a.nodeTimeout(), Seeds: a.seedAddresses(),
			State: func() *topology.State { return a.View().State }, Heard: a.adopt,
			Behind: func(id topology.NodeID) { a.bus.Send(id, stateKind, a.View().Encode()) },
			Offset: a.offset, Changed: a.republish, Log: a.opts.Log,
		})
		if err != nil {
			return err
		}
		a.gossip.Store(g)
	}
	return errors.Join(disk.OS{}.SyncDir(dir), disk.OS{}.SyncDir(a.store.dir))
}

func (a *Agent) detachLocked() (err error) {
	if g := a.gossip.Swap(nil); g != nil {
		err = g.Close()
	}
	if group := a.group.Swap(nil); group != nil {
		err = errors.Join(err, group.Close())
	}
	return err
}

// enterLocked makes the state of another cluster, or of none, this node's.
func (a *Agent) enterLocked(self identity, state *topology.State) error {
	if err := a.store.save(self, state); err != nil {
		return err
	}
	a.become(self, state)
	return a.attachLocked()
}

// regroupLocked starts a Raft group with this node as its only voter. The other
// nodes join it as they hear of its higher generation.
func (a *Agent) regroupLocked(cluster topology.ClusterID) error {
	view := a.View()
	state := view.Regrouped(cluster, after(view.Generation))
	if err := consensus.Found(a.store.groupDir(state.Generation), view.Self, state, a.opts.Log); err != nil {
		return fmt.Errorf("starting a Raft group: %w", err)
	}
	return a.enterLocked(view.identity, state)
}

// foundLocked turns a node on its own into a cluster that others can join.
func (a *Agent) foundLocked() error {
	if err := a.announceAloneLocked(); err != nil {
		return err
	}
	return a.regroupLocked(randomid.New[topology.ClusterID]())
}

func (a *Agent) announceAloneLocked() error {
	self := a.View().identity
	_, err := a.applyAloneLocked(topology.Announce{Node: self.Node, Boot: self.Boot, Address: a.ownAddress()})
	return err
}

// Recover goes on without a majority of voters that is gone for good. Changes
// that only the lost nodes knew of are undone.
func (a *Agent) Recover(ctx context.Context) error {
	if _, err := a.Propose(ctx, topology.Barrier{}); err == nil {
		return errors.New("the cluster has a majority of its voters, so there is nothing to recover")
	}
	a.membership.Lock()
	defer a.membership.Unlock()
	view, voters := a.View(), a.Voters()
	if view.Shard.ID == "" {
		return errors.New("this node was removed from the cluster")
	}
	if live := slices.DeleteFunc(slices.Clone(voters), a.IsDown); 2*len(live) > len(voters) {
		return errors.New("a majority of the voters answers, and should elect a leader by itself")
	}
	a.opts.Log.Warn("starting a new Raft group without the lost voters", "index", view.Index)
	return a.regroupLocked(view.Cluster)
}

// Forget removes another node from the cluster, for every node at once. A node that
// does not answer may only be cut off, so from level 2 on its slots go only by force.
func (a *Agent) Forget(ctx context.Context, id topology.NodeID, force bool) error {
	switch view := a.View(); id {
	case view.Self:
		return errors.New("I tried hard but I can't forget myself...") //nolint:staticcheck // Redis's text
	case view.Shard.Primary:
		return errors.New("Can't forget my master!") //nolint:staticcheck // Redis's text
	}
	force = force || a.View().Level < topology.Level2
	_, err := a.Propose(ctx, topology.Forget{Node: id, DropSlots: force && a.IsDown(id)})
	return err
}

// Replicate makes this node a replica of a primary.
func (a *Agent) Replicate(ctx context.Context, primary topology.NodeID) error {
	defer a.driver.settle()
	_, err := a.Propose(ctx, topology.Replicate{Node: a.View().Self, Primary: primary})
	return err
}

// Reset leaves the cluster, and makes the node a cluster of one with no slots.
// A hard reset also gives it a new id. The others are told if that is possible.
func (a *Agent) Reset(ctx context.Context, hard bool) error {
	before := a.View()
	if len(before.Nodes) > 1 || before.Shard.ID == "" {
		a.resign(ctx)
	}
	return a.startAfresh(before.identity, hard)
}

// startAfresh ends a reset that the given run of the node began. Its wait can outlast another
// reset and a new joining, which it must not undo behind that cluster's back.
func (a *Agent) startAfresh(began identity, hard bool) error {
	defer a.driver.settle()
	a.membership.Lock()
	defer a.membership.Unlock()
	self := a.View().identity
	if self != began && a.View().Cluster != "" {
		return topology.Refusal("this node has been reset and has joined a cluster meanwhile")
	}
	if self.Boot = after(self.Boot); hard {
		self.Node = randomid.New[topology.NodeID]()
	}
	a.seed.Store(new(string))
	state, err := a.aloneAgain(self, nil)
	if err == nil {
		err = a.detachLocked()
	}
	if err != nil {
		return err
	}
	return a.enterLocked(self, state)
}

// resign has the node forgotten, and waits until the others can do without its vote.
func (a *Agent) resign(ctx context.Context) {
	ctx, cancel := a.bounded(ctx, a.Patience())
	defer cancel()
	view := a.View()
	// Once another reset has ended this run, the request could only reach the node's next cluster.
	go func() {
		defer cancel()
		for current := view; current.identity == view.identity; current = a.View() {
			select {
			case <-current.Changed:
			case <-ctx.Done():
				return
			}
		}
	}()
	if view.Shard.ID != "" {
		if _, err := a.Propose(ctx, topology.Forget{Node: view.Self, DropSlots: true}); err != nil {
			a.opts.Log.Warn("leaving a cluster that still lists this node", "cause", err)
			return
		}
	}
	for slices.Contains(a.Voters(), view.Self) || a.Leader() == view.Self {
		if !pause(ctx, a.timing().Beat(), nil) {
			return
		}
	}
}
