package cluster

import (
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	// levelPollInterval is how often the leader asks, while the level can still rise.
	levelPollInterval = 500 * time.Millisecond
	maxLevelPolls     = 16
)

// LevelLimit returns the highest level that this node agrees to raise its cluster to.
func (a *Agent) LevelLimit() topology.Level {
	if limit := topology.Level(a.opts.Config.Get().ClusterLevelLimit); limit != 0 {
		return min(limit, topology.NewestLevel)
	}
	return topology.NewestLevel
}

// raiseLevel has the leader turn the newest level on once every member is ready for it.
func (a *Agent) raiseLevel() {
	for {
		view, err := a.Await(a.ctx, func(v *View) bool { return v.Level.OrFirst() < topology.NewestLevel && a.Leader() == v.Self })
		if err != nil {
			return
		}
		if ready := a.readyFor(topology.NewestLevel, view); len(ready) == len(view.Nodes) {
			_, _ = a.Propose(a.ctx, topology.RaiseLevel{Level: topology.NewestLevel, Ready: ready}) // the next round sees how it went
		}
		pause(a.ctx, levelPollInterval, nil)
	}
}

// readyFor returns the runs whose greetings say that they agree to a level.
func (a *Agent) readyFor(level topology.Level, view *View) map[topology.NodeID]topology.Boot {
	if a.LevelLimit() < level {
		return nil
	}
	var mu sync.Mutex
	var polls errgroup.Group
	polls.SetLimit(maxLevelPolls)
	ready := map[topology.NodeID]topology.Boot{view.Self: view.identity.Boot}
	for id := range view.Nodes {
		if id == view.Self {
			continue
		}
		polls.Go(func() error {
			conn, err := a.bus.Dial(a.ctx, id, bus.Meet)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			if conn.Peer.LevelLimit >= level {
				ready[id] = conn.Peer.Boot
			}
			return conn.Close()
		})
	}
	_ = polls.Wait() // a node that does not answer is not ready
	return ready
}

// introduction is how this node greets others on the bus.
func (a *Agent) introduction(self identity, state *topology.State) bus.Peer {
	peer := bus.Peer{
		Cluster: state.Cluster, Node: self.Node, Boot: self.Boot, Address: a.busAddress(),
		Level: topology.NewestLevel, LevelLimit: a.LevelLimit(),
	}
	if state.Cluster != "" {
		peer.ClusterLevel = state.Level
	}
	return peer
}
