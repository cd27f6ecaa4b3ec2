package gossip

import (
	"context"
	"maps"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
)

// maxJoins bounds the addresses that are tried in one round.
const maxJoins = 16

// rejoin makes up for memberlist never contacting a node that it has declared
// dead (hashicorp/memberlist#222). It dials by address, since after a restart
// that address may belong to another node of the cluster.
func (g *Gossip) rejoin(ctx context.Context, nodeTimeout time.Duration) {
	schedule := retries{}
	for {
		var joins errgroup.Group
		for _, address := range schedule.due(g.whereToLook()) {
			joins.Go(func() error {
				_, err := g.list.Join([]string{address + "/" + placeholderAddress})
				return err
			})
		}
		_ = joins.Wait() // a node that is still missing is tried again
		if !tick.Next(ctx.Done(), nodeTimeout/5) {
			return
		}
	}
}

// whereToLook returns the last address and the seed of each missing node. A node that
// sees no other tries every seed, as they may all have moved.
func (g *Gossip) whereToLook() map[string]bool {
	state, addresses, found := g.opts.State(), map[string]bool{}, 0
	for id, node := range state.Nodes {
		switch {
		case id == g.self.Node:
		case g.isAlive(bus.Peer{Node: id, Boot: node.Boot}):
			found++
		default:
			addresses[node.Bus()] = true
			if seed, listed := g.opts.Seeds[node.Seed]; listed {
				addresses[seed] = true
			}
		}
	}
	if found == 0 && len(addresses) > 0 {
		for _, seed := range g.opts.Seeds {
			addresses[seed] = true
		}
	}
	return addresses
}

// isAlive reports whether that run of a node, or a later one, takes part in gossip.
func (g *Gossip) isAlive(peer bus.Peer) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	seen := g.sightingLocked(peer.Node)
	return seen.alive && seen.boot >= peer.Boot
}

// maxPauseRounds is two node timeouts. A node that restarts does not wait for it, since it looks for the others itself.
const maxPauseRounds = 10

// retries spaces the attempts at each address further and further apart.
type retries map[string]retry

type retry struct{ pauseRounds, roundsLeft int }

// due begins a round, and returns those of the addresses whose turn it is.
func (r retries) due(addresses map[string]bool) (due []string) {
	maps.DeleteFunc(r, func(address string, _ retry) bool { return !addresses[address] })
	for address := range addresses { // in random order, so that each gets its turn
		next := r[address]
		if next.roundsLeft--; next.roundsLeft <= 0 && len(due) < maxJoins {
			due = append(due, address)
			next.pauseRounds = min(max(1, 2*next.pauseRounds), maxPauseRounds)
			next.roundsLeft = next.pauseRounds
		}
		r[address] = next
	}
	return due
}
