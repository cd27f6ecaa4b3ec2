package cluster

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	seedRetryInterval = 200 * time.Millisecond
	seedLogInterval   = 10 * time.Second
	// maxFoundingDelay is enough for a running cluster to dial a member that it misses.
	maxFoundingDelay = 2 * time.Second
)

// seedProbe is who answered at a seed, or why nobody did.
type seedProbe struct {
	peer    bus.Peer
	localIP net.IP
	err     error
}

// formFromSeeds brings a new node into the cluster of its seeds.
//
// Only the first seed may found a cluster, and only once every seed has answered
// that it is in none. So no start order and no partition can form two. If every
// seed has lost its directory, other nodes may still run the cluster. They dial the
// seeds, so the first seed listens for a while before it founds anything.
func (a *Agent) formFromSeeds() {
	var loggedAt time.Time
	foundAt := time.Now().Add(min(2*a.nodeTimeout(), maxFoundingDelay))
	for len(a.opts.Config.Get().ClusterSeeds) > 0 && a.View().Cluster == "" {
		err := a.trySeeds(time.Now().After(foundAt))
		if err != nil && time.Since(loggedAt) > seedLogInterval {
			loggedAt = time.Now()
			a.opts.Log.Info("waiting for the seeds to form the cluster", "cause", err)
		}
		if !pause(a.ctx, seedRetryInterval, nil) {
			return
		}
	}
	if a.IsJoining() {
		a.awaitVoters()
		a.joining.Store(false)
	}
}

// IsJoining reports whether the node is new, and the voters have yet to be chosen anew. If it
// replaces a voter, the cluster cannot spare another node until then.
func (a *Agent) IsJoining() bool { return a.joining.Load() }

// awaitVoters returns once the changes of voters that this node's arrival calls for have committed.
func (a *Agent) awaitVoters() {
	// The leader may know better, as when the node that had this one's seed still runs.
	giveUp := time.Now().Add(topology.VoterGraceTimeouts*a.nodeTimeout() + a.Patience())
	for {
		if a.votersAreSettled(a.View().State) || time.Now().After(giveUp) {
			// Raft shows a change before it commits, but commits in order.
			if _, err := a.Propose(a.ctx, topology.Barrier{}); err == nil {
				return
			}
		}
		if !pause(a.ctx, a.timing().Beat(), nil) {
			return
		}
	}
}

func (a *Agent) trySeeds(mayFound bool) error {
	c := a.opts.Config.Get()
	addresses := c.SeedBusAddresses()
	probes := a.probe(addresses)
	seeds := probes
	if caller := a.bus.Caller(); caller != "" {
		addresses, probes = append(addresses, caller), append(probes, a.probe([]string{caller})...)
	}
	own := slices.IndexFunc(seeds, func(p seedProbe) bool { return p.peer.Node == a.View().Self })
	joined := slices.IndexFunc(probes, func(p seedProbe) bool { return p.peer.Cluster != "" })
	silent := slices.IndexFunc(seeds, func(p seedProbe) bool { return p.err != nil })
	if own >= 0 {
		a.seed.Store(&c.ClusterSeeds[own])
	}
	switch {
	// A node must know whether it is a seed before it joins.
	case joined >= 0 && (own >= 0 || silent < 0):
		return a.Meet(a.ctx, addresses[joined])
	case silent >= 0:
		return probes[silent].err
	case own != 0 || !mayFound:
		return nil
	}
	a.membership.Lock()
	defer a.membership.Unlock()
	if a.View().Cluster != "" {
		return nil
	}
	a.learnIP(seeds[len(seeds)-1].localIP)
	return a.foundLocked()
}

// seedAddresses returns the bus address of each seed.
func (a *Agent) seedAddresses() map[string]string {
	c, addresses := a.opts.Config.Get(), map[string]string{}
	for i, address := range c.SeedBusAddresses() {
		addresses[c.ClusterSeeds[i]] = address
	}
	return addresses
}

func (a *Agent) probe(addresses []string) []seedProbe {
	probes := make([]seedProbe, len(addresses))
	var dials sync.WaitGroup
	for i, address := range addresses {
		dials.Go(func() {
			conn, err := a.bus.DialAddress(a.ctx, address, bus.Meet)
			if probes[i].err = err; err == nil {
				probes[i].peer, probes[i].localIP = conn.Peer, conn.LocalAddr().(*net.TCPAddr).IP
				conn.Close()
			}
		})
	}
	dials.Wait()
	return probes
}

// seedEntry returns what the leader should propose on account of the seeds:
// the cluster's first shape, or the removal of a node that was replaced.
func (a *Agent) seedEntry(state *topology.State) topology.Entry {
	for _, id := range state.NodeIDs() {
		if state.Nodes[id].Seed != "" && a.IsDown(id) && state.IsReplaced(id) {
			return topology.Forget{Node: id}
		}
	}
	c := a.opts.Config.Get()
	// The founder votes alone at first, and the cluster could not outlive it. So it
	// takes no data until the others vote.
	if len(c.ClusterSeeds) == 0 || len(a.Voters()) < topology.VotersAmong(len(c.ClusterSeeds)) {
		return nil
	}
	arrange := topology.Arrange{Seeds: c.ClusterSeeds, Shards: len(c.ClusterSeeds) / (c.ClusterSeedReplicas + 1)}
	if next, _ := state.Apply(state.Index+1, arrange); next == state {
		return nil
	}
	return arrange
}
