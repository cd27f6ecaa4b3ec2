package local

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/sluice/sluice/internal/tool/client"
)

// ClusterOptions describes a cluster on consecutive ports.
type ClusterOptions struct {
	Program   Program
	Shards    int
	Replicas  int // of each shard
	Spares    int // further nodes, which join with no slots
	FirstPort int
	Dir       string        // each node gets a subdirectory named for its port
	Args      []string      // further options for every node
	Access    client.Access // what every node demands
	// Customize, if set, may change each node's options before it starts.
	Customize func(index int, options *Options)
}

// Size is the number of nodes.
func (o ClusterOptions) Size() int { return o.Shards*(1+o.Replicas) + o.Spares }

// Cluster is a set of servers in cluster mode. When it is formed, the first
// Shards nodes are the primaries, with equal runs of slots in order, and node
// i beyond them replicates node i % Shards. The spares come last.
type Cluster struct {
	Nodes            []*Server
	shards, replicas int
}

// StartCluster starts the nodes, forms the cluster and waits until it is ready.
func StartCluster(ctx context.Context, options ClusterOptions) (*Cluster, error) {
	c, err := StartNodes(ctx, options)
	if err != nil {
		return nil, err
	}
	if err := c.Form(ctx); err != nil {
		c.Kill()
		return nil, err
	}
	return c, nil
}

// StartNodes starts the nodes and waits until each answers. They know each
// other only if their directories say so.
func StartNodes(ctx context.Context, options ClusterOptions) (*Cluster, error) {
	c, err := NewCluster(options)
	if err != nil {
		return nil, err
	}
	if err := c.startNodes(ctx); err != nil {
		c.Kill()
		return nil, err
	}
	return c, nil
}

// NewCluster describes the nodes, and starts none.
func NewCluster(options ClusterOptions) (*Cluster, error) {
	c := &Cluster{shards: options.Shards, replicas: options.Replicas}
	for i := range options.Size() {
		port := options.FirstPort + i
		node := Options{
			Program: options.Program,
			Host:    Loopback,
			Port:    port,
			Dir:     filepath.Join(options.Dir, strconv.Itoa(port)),
			Args:    slices.Concat([]string{"--cluster-enabled", "yes"}, options.Args),
		}
		if options.Customize != nil {
			options.Customize(i, &node)
		}
		if err := protect(&node, options.Access); err != nil {
			return nil, err
		}
		c.Nodes = append(c.Nodes, &Server{Options: node})
	}
	return c, nil
}

func (c *Cluster) startNodes(ctx context.Context) error {
	for _, node := range c.Nodes {
		if err := node.Launch(); err != nil {
			return err
		}
	}
	for _, node := range c.Nodes {
		if err := node.WaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Addrs lists the nodes' addresses.
func (c *Cluster) Addrs() []string {
	addrs := make([]string, len(c.Nodes))
	for i, node := range c.Nodes {
		addrs[i] = node.Addr()
	}
	return addrs
}

// Node returns the node at an address, or nil.
func (c *Cluster) Node(addr string) *Server {
	if i := slices.Index(c.Addrs(), addr); i >= 0 {
		return c.Nodes[i]
	}
	return nil
}

// Shard returns the running node that says it serves a slot, and the nodes
// that it takes for its replicas. Nodes that do not answer promptly are passed
// over.
func (c *Cluster) Shard(ctx context.Context, slot int) (primary *Server, replicas []*Server, err error) {
	for _, node := range c.running() {
		probe, cancel := context.WithTimeout(ctx, probeTimeout)
		view, err := node.View(probe)
		cancel()
		owner, _ := view.Owner(slot)
		if err != nil || !owner.Has("myself") {
			continue
		}
		for _, member := range view {
			if replica := c.Node(member.Addr); replica != nil && member.PrimaryID == owner.ID {
				replicas = append(replicas, replica)
			}
		}
		return node, replicas, nil
	}
	return nil, nil, fmt.Errorf("no running node serves slot %d", slot)
}

// Members returns the cluster without the nodes that say they have been removed or reset.
func (c *Cluster) Members(ctx context.Context) *Cluster {
	members := *c
	members.Nodes = slices.DeleteFunc(slices.Clone(c.Nodes), func(node *Server) bool {
		probe, cancel := context.WithTimeout(ctx, probeTimeout)
		defer cancel()
		view, err := node.View(probe)
		self, listed := view.Self()
		return err == nil && (!listed || len(view) == 1 && !self.InShard())
	})
	return &members
}

func (c *Cluster) running() []*Server {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(node *Server) bool { return !node.Running() })
}

// Stop shuts all nodes down at once; see Server.Stop.
func (c *Cluster) Stop(ctx context.Context) error {
	errs := make([]error, len(c.Nodes))
	var stops sync.WaitGroup
	for i, node := range c.Nodes {
		stops.Go(func() { errs[i] = node.Stop(ctx) })
	}
	stops.Wait()
	return errors.Join(errs...)
}

// Kill ends all nodes as a power cut would: none sees another one die.
func (c *Cluster) Kill() {
	Freeze(c.Nodes...)
	for _, node := range c.Nodes {
		node.Kill()
	}
}
