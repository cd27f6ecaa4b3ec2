package local

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

// probeTimeout bounds one question to a node that may be frozen.
const probeTimeout = 3 * time.Second

// Form joins fresh nodes into a cluster with the commands that
// `redis-cli --cluster create` uses, and waits until it is ready. It can finish
// the work of an earlier call that was interrupted.
func (c *Cluster) Form(ctx context.Context) error {
	for shard := range c.shards {
		if err := c.claimSlots(ctx, shard); err != nil {
			return err
		}
	}
	seed := c.Nodes[0]
	for _, node := range c.running() {
		if node == seed {
			continue
		}
		if err := node.Configure(ctx, "MEET", seed.Host, seed.Port); err != nil {
			return err
		}
	}
	var view View
	if err := Poll(ctx, func() (err error) { view, err = c.agreedView(ctx); return err }); err != nil {
		return fmt.Errorf("the nodes did not meet: %w", err)
	}
	for i, node := range c.Nodes[c.shards:c.InShards()] {
		if member, _ := view.At(node.Addr()); member.InShard() {
			continue
		}
		primary, _ := view.Owner(c.FirstSlot(i % c.shards))
		if err := node.Configure(ctx, "REPLICATE", primary.ID); err != nil {
			return err
		}
	}
	return c.WaitReady(ctx)
}

// InShards counts the nodes that Form gives a shard. They come first.
func (c *Cluster) InShards() int { return c.shards * (1 + c.replicas) }

// FirstSlot is the lowest slot that Form gives to a shard.
func (c *Cluster) FirstSlot(shard int) int { return shard * slots.Count / c.shards }

func (c *Cluster) claimSlots(ctx context.Context, shard int) error {
	node := c.Nodes[shard]
	view, err := node.View(ctx)
	if err != nil || len(view) != 1 || view[0].InShard() {
		return err
	}
	if err := node.Configure(ctx, "ADDSLOTSRANGE", c.FirstSlot(shard), c.FirstSlot(shard+1)-1); err != nil {
		return err
	}
	return node.Configure(ctx, "SET-CONFIG-EPOCH", shard+1)
}

// Configure runs a CLUSTER subcommand, waiting out refusals that invite a retry.
func (s *Server) Configure(ctx context.Context, subcommand string, args ...any) error {
	return Poll(ctx, func() error {
		err := s.Do(ctx, append([]any{"CLUSTER", subcommand}, args...)...).Err()
		if err == nil {
			return nil
		}
		retry := redis.HasErrorPrefix(err, "TRYAGAIN") || redis.HasErrorPrefix(err, "CLUSTERDOWN") ||
			strings.HasSuffix(err.Error(), topology.ErrUnknown.Error()) // an election came between
		err = fmt.Errorf("CLUSTER %s on %s: %w", subcommand, s.Addr(), err)
		if retry {
			return err
		}
		return GiveUp(err)
	})
}

// WaitReady waits until the running nodes agree on the layout, all slots are
// served, the voters are chosen, and every running replica is able to take over.
func (c *Cluster) WaitReady(ctx context.Context) error {
	if err := Poll(ctx, func() error { return c.CheckReady(ctx) }); err != nil {
		return fmt.Errorf("the cluster is not ready: %w", err)
	}
	return nil
}

// CheckReady says why WaitReady would have to wait.
func (c *Cluster) CheckReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	view, err := c.agreedView(ctx)
	if err != nil {
		return err
	}
	running := c.running()
	for _, node := range running {
		member, _ := view.At(node.Addr())
		if member.InShard() {
			if err := checkServing(ctx, node, member, topology.VotersAmong(len(running))); err != nil {
				return fmt.Errorf("%s: %w", node.Addr(), err)
			}
		}
	}
	for _, member := range view {
		if node := c.Node(member.Addr); len(member.Slots) > 0 && node != nil && !node.Running() {
			return fmt.Errorf("%s is down and still owns slots", member.Addr)
		}
	}
	return nil
}

// agreedView returns the view once all running nodes share it and see each
// other as healthy.
func (c *Cluster) agreedView(ctx context.Context) (View, error) {
	running := c.running()
	if len(running) == 0 {
		return nil, GiveUp(errors.New("no node is running"))
	}
	var agreed View
	for _, node := range running {
		view, err := node.View(ctx)
		if err != nil {
			return nil, err
		}
		for _, peer := range running {
			member, known := view.At(peer.Addr())
			if !known || member.Has("handshake") {
				return nil, fmt.Errorf("%s does not know %s", node.Addr(), peer.Addr())
			}
			if member.Has("fail") || member.Has("fail?") {
				return nil, fmt.Errorf("%s takes %s for dead", node.Addr(), peer.Addr())
			}
		}
		if agreed != nil && view.layout() != agreed.layout() {
			return nil, fmt.Errorf("%s sees\n%sbut %s sees\n%s", running[0].Addr(), agreed.layout(), node.Addr(), view.layout())
		}
		agreed = view
	}
	return agreed, nil
}

func checkServing(ctx context.Context, node *Server, member Member, voters int) error {
	return node.withClient(ctx, func(client *redis.Client) error {
		text, err := client.ClusterInfo(ctx).Result()
		if err != nil {
			return err
		}
		info := ParseInfo(text)
		if chosen := strings.Count(info["cluster_raft_voters"], ",") + 1; node.Program.IsSluice && chosen < voters {
			return fmt.Errorf("%d of %d voters are chosen", chosen, voters)
		}
		if err := info.Expect("cluster_state", "ok"); err != nil || member.PrimaryID == "" {
			return err
		}
		if text, err = client.Info(ctx, "replication").Result(); err != nil {
			return err
		}
		if err := ParseInfo(text).Expect("master_link_status", "up"); err != nil || !node.Program.IsSluice {
			return err
		}
		// Sluice offers a replica once it is in the in-sync set. Redis has no
		// such set, and offers a replica only after the first write.
		shards, err := client.ClusterShards(ctx).Result()
		if err != nil {
			return err
		}
		for _, shard := range shards {
			if slices.ContainsFunc(shard.Nodes, func(n redis.Node) bool { return n.ID == member.ID && n.Health == "online" }) {
				return nil
			}
		}
		return errors.New("the replica is not in sync")
	})
}
