// Package clustertest runs a Sluice cluster inside a Go test's own process, so that the
// test can see what its code does in a failover or a slot move.
//
//	func TestCheckout(t *testing.T) {
//		cluster := clustertest.Start(t)
//		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs()})
//		...
//	}
//
// The nodes are real ones, on free loopback ports, so any client library works with
// them. A method that takes a context returns once the cluster has done what it asks for,
// and gives up when that ends, or after two minutes. All are safe for concurrent use.
//
// A node that shares the test's process cannot be frozen or cut off. For those faults,
// run the program under `sluice lab --client`.
package clustertest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/slots"
)

const (
	patience = 2 * time.Minute
	maxNodes = 100
)

// defaultArgs keep the data of a node that restarts. The node timeout is longer than a
// server's, so that a busy test machine causes no failovers.
var defaultArgs = []string{"--appendonly", "yes", "--save", "", "--cluster-node-timeout", "3000", "--enable-debug-command", "local"}

type settings struct {
	shards, replicas int
	args             []string
	password         string
	logger           *slog.Logger
}

// Option changes the cluster that Start or New makes.
type Option func(*settings)

// Shards sets the number of primaries, which get equal runs of slots. The default is 3.
func Shards(count int) Option { return func(s *settings) { s.shards = count } }

// Replicas sets the number of replicas of each primary. The default is 1. A failover
// after Kill needs three nodes or more in the cluster, since a majority must agree.
func Replicas(count int) Option { return func(s *settings) { s.replicas = count } }

// Args adds options of `sluice server` for every node, such as "--maxmemory", "10mb".
// By default the append-only file is on, and the node timeout is 3 s.
func Args(args ...string) Option { return func(s *settings) { s.args = append(s.args, args...) } }

// Password makes the nodes demand one, of clients and of each other.
func Password(password string) Option { return func(s *settings) { s.password = password } }

// Logger gets the nodes' logs. By default Start sends warnings to the test's output, and New drops all.
func Logger(logger *slog.Logger) Option { return func(s *settings) { s.logger = logger } }

// Cluster is a set of nodes in this process.
type Cluster struct {
	nodes []*Node
	// admin reaches the nodes over their ports, as an operator would.
	admin *local.Cluster
	close func() error
}

// Start returns a cluster that is ready, and that lasts until the test ends.
func Start(t testing.TB, options ...Option) *Cluster {
	t.Helper()
	warnings := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	c, err := New(t.Context(), slices.Concat([]Option{Logger(warnings)}, options)...)
	if err != nil {
		t.Fatalf("clustertest: %v", err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Errorf("clustertest: %v", err)
		}
	})
	return c
}

// New is Start for where there is no test, as in TestMain. Close the cluster after use.
func New(ctx context.Context, options ...Option) (*Cluster, error) {
	s := settings{shards: 3, replicas: 1, logger: slog.New(slog.DiscardHandler)}
	for _, option := range options {
		option(&s)
	}
	if s.shards < 1 || s.replicas < 0 || s.replicas >= maxNodes/s.shards {
		return nil, fmt.Errorf("a cluster needs at least one shard and at most %d nodes, not %d shards with %d replicas each", maxNodes, s.shards, s.replicas)
	}
	layout := local.ClusterOptions{
		Program: local.Program{IsSluice: true}, Shards: s.shards, Replicas: s.replicas,
		Args: slices.Concat(defaultArgs, s.args), Access: client.Access{Password: s.password},
	}
	ports, err := local.ReservePorts(layout.Size())
	if err != nil {
		return nil, err
	}
	layout.FirstPort = ports.First
	if layout.Dir, err = os.MkdirTemp("", "sluice-clustertest-"); err != nil {
		ports.Release()
		return nil, err
	}
	c := &Cluster{}
	c.close = sync.OnceValue(func() error {
		defer ports.Release()
		return errors.Join(c.closeNodes(), os.RemoveAll(layout.Dir))
	})
	if err := c.start(ctx, layout, s.logger); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context, layout local.ClusterOptions, logger *slog.Logger) (err error) {
	if c.admin, err = local.NewCluster(layout); err != nil {
		return err
	}
	for _, server := range c.admin.Nodes {
		node := &Node{admin: server}
		node.logger = slog.New(untilRetired{logger.Handler(), &node.retired}).With("at", server.Addr())
		c.nodes = append(c.nodes, node)
	}
	c.admin.RunElsewhere(func(index int) bool { return c.nodes[index].Running() })
	for _, node := range c.nodes {
		if err := node.Restart(); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.admin.Form(ctx)
}

// Close ends the nodes and removes their files. It may be called more than once.
func (c *Cluster) Close() error { return c.close() }

func (c *Cluster) closeNodes() error {
	// The nodes would otherwise warn of each other's end.
	for _, node := range c.nodes {
		node.retired.Store(true)
	}
	failures := make([]error, len(c.nodes))
	var closing sync.WaitGroup
	for i, node := range c.nodes {
		closing.Go(func() { failures[i] = node.Kill() })
	}
	closing.Wait()
	return errors.Join(failures...)
}

// Nodes returns all nodes, running or not. At first the primaries come first, in the order of their slots.
func (c *Cluster) Nodes() []*Node { return slices.Clone(c.nodes) }

// Addrs returns the host:port of each node, for a cluster client.
func (c *Cluster) Addrs() []string { return c.admin.Addrs() }

// WaitReady waits until the running nodes agree on their roles, every slot is served,
// and every running replica could take over.
func (c *Cluster) WaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.admin.WaitReady(ctx)
}

// Slot returns the slot of a key.
func Slot(key string) int { return int(slots.ForKey([]byte(key))) }

// Primary returns the running node that serves a key. After a Kill it waits for the failover.
func (c *Cluster) Primary(ctx context.Context, key string) (*Node, error) {
	primary, _, err := c.shardOf(ctx, Slot(key))
	return primary, err
}

// Replicas returns the other nodes of a key's shard, running or not.
func (c *Cluster) Replicas(ctx context.Context, key string) ([]*Node, error) {
	_, replicas, err := c.shardOf(ctx, Slot(key))
	return replicas, err
}

func (c *Cluster) shardOf(ctx context.Context, slot int) (primary *Node, replicas []*Node, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	tag, _ := client.TagIn(slot, slot)
	err = local.Poll(ctx, func() error {
		owner, followers, err := c.admin.Shard(ctx, slot)
		if err == nil {
			// A node that has just come back may still take itself for the primary.
			err = owner.Do(ctx, "EXISTS", tag).Err()
		}
		if err != nil {
			return err
		}
		primary = c.nodeOf(owner)
		for _, follower := range followers {
			replicas = append(replicas, c.nodeOf(follower))
		}
		return nil
	})
	return primary, replicas, err
}

func (c *Cluster) nodeOf(server *local.Server) *Node {
	return c.nodes[slices.Index(c.admin.Nodes, server)]
}

// Failover hands a key's shard over to a replica, as CLUSTER FAILOVER does, and returns
// the new primary. The old one goes on as a replica. For a crash, Kill the primary.
func (c *Cluster) Failover(ctx context.Context, key string) (*Node, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	primary, replicas, err := c.shardOf(ctx, Slot(key))
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(replicas, (*Node).Running)
	if i < 0 {
		return nil, fmt.Errorf("%v has no running replica to fail over to", primary)
	}
	if err := replicas[i].admin.Promote(ctx); err != nil {
		return nil, fmt.Errorf("failing over to %v: %w", replicas[i], err)
	}
	return replicas[i], c.WaitReady(ctx)
}

// MoveSlots moves the slots from first to last, with their keys, to the shard of a node.
// They may belong to several shards. Clients can use the keys meanwhile.
func (c *Cluster) MoveSlots(ctx context.Context, first, last int, to *Node) error {
	if first < 0 || first > last || last >= slots.Count {
		return fmt.Errorf("%d-%d is not a run of slots within 0-%d", first, last, slots.Count-1)
	}
	if !to.Running() {
		return fmt.Errorf("%v is not running", to)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := c.WaitReady(ctx); err != nil {
		return err
	}
	view, err := to.admin.View(ctx)
	if err != nil {
		return err
	}
	self, _ := view.Self()
	target := cmp.Or(self.PrimaryID, self.ID)
	for _, source := range view {
		for from, until := range source.Runs() {
			from, until = max(from, first), min(until, last)
			if from > until || source.ID == target {
				continue
			}
			if err := c.admin.Node(source.Addr).MigrateSlots(ctx, from, until, target); err != nil {
				return fmt.Errorf("moving slots %d-%d from %s: %w", from, until, source.Addr, err)
			}
		}
	}
	return c.WaitReady(ctx)
}
