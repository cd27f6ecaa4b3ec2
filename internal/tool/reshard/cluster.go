// Package reshard is the client side of changing a cluster's shape: it plans
// moves of slots, follows them to their end, and adds and removes nodes.
//
// It keeps no state of its own. Every plan starts from what the cluster says, and
// a move that has begun belongs to the cluster, so whatever was interrupted can
// simply be run again.
package reshard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/slots"
)

const (
	dialTimeout = 3 * time.Second
	// queryTimeout is for commands that a node answers from memory.
	queryTimeout = 5 * time.Second
	// changeTimeout is above the time for which a node waits for an election.
	changeTimeout = 30 * time.Second
	pollInterval  = 50 * time.Millisecond
)

// Refusal is the error of a request that does not fit the cluster as it is.
// Nothing has been changed on its account.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

// Cluster is a set of connections. It belongs to one goroutine, and must be closed.
type Cluster struct {
	addr    string // any of its nodes
	access  client.Access
	clients map[string]*redis.Client
	// known is the latest layout, whose nodes stand in when addr does not answer.
	known Layout
}

// Open connects only as needed.
func Open(addr string, access client.Access) *Cluster {
	return &Cluster{addr: addr, access: access, clients: map[string]*redis.Client{}}
}

// Close ends all connections.
func (c *Cluster) Close() {
	for client := range maps.Values(c.clients) {
		client.Close()
	}
}

// at never retries, so that no change is asked for twice.
func (c *Cluster) at(addr string) *redis.Client {
	if c.clients[addr] == nil {
		options := c.access.ClientOptions(addr)
		options.DialTimeout, options.ReadTimeout, options.ContextTimeoutEnabled = dialTimeout, -1, true
		c.clients[addr] = redis.NewClient(options)
	}
	return c.clients[addr]
}

func (c *Cluster) do(ctx context.Context, timeout time.Duration, addr string, args ...any) *redis.Cmd {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	cmd := c.at(addr).Do(ctx, args...)
	if err := cmd.Err(); err != nil {
		cmd.SetErr(fmt.Errorf("%s: %w", addr, err))
	}
	return cmd
}

// Node is a member of the cluster.
type Node struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
	// Online is false for a node that is down, or still loading.
	Online bool `json:"-"`
}

// Shard is a primary and its replicas.
type Shard struct {
	Primary  Node
	Replicas []Node
	Slots    slots.Set
}

func (s *Shard) nodes() []Node { return append([]Node{s.Primary}, s.Replicas...) }

// Layout is a cluster's shards, in the order of their primaries' addresses.
type Layout []Shard

func (l Layout) nodes() (all []Node) {
	for i := range l {
		all = append(all, l[i].nodes()...)
	}
	return all
}

// find returns the node with an id or an address, and its shard.
func (l Layout) find(name string) (Node, *Shard) {
	for i := range l {
		for _, node := range l[i].nodes() {
			if node.ID == name || node.Addr == name {
				return node, &l[i]
			}
		}
	}
	return Node{}, nil
}

// Layout asks the first node that answers.
func (c *Cluster) Layout(ctx context.Context) (Layout, error) {
	layout, err := c.layoutAt(ctx, c.addr)
	for _, node := range c.known.nodes() {
		if err != nil && ctx.Err() == nil && node.Addr != c.addr {
			layout, err = c.layoutAt(ctx, node.Addr)
		}
	}
	if err == nil {
		c.known = layout
	}
	return layout, err
}

func (c *Cluster) layoutAt(ctx context.Context, addr string) (Layout, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	listed, err := c.at(addr).ClusterShards(ctx).Result()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	host, _, _ := net.SplitHostPort(addr)
	layout := make(Layout, len(listed))
	for i, shard := range listed {
		for _, r := range shard.Slots {
			if r.Start < 0 || r.Start > r.End || r.End >= slots.Count {
				return nil, fmt.Errorf("%s lists the slots %d-%d", addr, r.Start, r.End)
			}
			layout[i].Slots.AddRange(slots.Range{First: slots.Slot(r.Start), Last: slots.Slot(r.End)})
		}
		for _, n := range shard.Nodes {
			if n.Endpoint == "?" {
				n.Endpoint = ""
			}
			port := strconv.FormatInt(cmp.Or(n.Port, n.TLSPort), 10)
			node := Node{ID: n.ID, Addr: net.JoinHostPort(cmp.Or(n.Endpoint, n.IP, host), port), Online: n.Health == "online"}
			if n.Role == "master" {
				layout[i].Primary = node
			} else {
				layout[i].Replicas = append(layout[i].Replicas, node)
			}
		}
	}
	slices.SortFunc(layout, func(a, b Shard) int { return cmp.Compare(a.Primary.Addr, b.Primary.Addr) })
	return layout, nil
}

// member finds a node by its id, the address that it announces, or any other
// address at which it answers. The shard is nil if it is not in the cluster.
func (c *Cluster) member(ctx context.Context, layout Layout, name string) (Node, *Shard) {
	if node, shard := layout.find(name); shard != nil {
		return node, shard
	}
	if _, _, err := net.SplitHostPort(name); err != nil {
		return Node{}, nil
	}
	id, _ := c.do(ctx, queryTimeout, name, "CLUSTER", "MYID").Text()
	return layout.find(id)
}

// primary is member for a node that has to be a primary.
func (c *Cluster) primary(ctx context.Context, layout Layout, name string) (*Shard, error) {
	switch node, shard := c.member(ctx, layout, name); {
	case shard == nil:
		return nil, refuse("%s is not a node of the cluster", name)
	case node != shard.Primary:
		return nil, refuse("%s is a replica, of %s", name, shard.Primary.Addr)
	default:
		return shard, nil
	}
}

// awaitLayouts waits until every node that answers shows what was changed, so that
// the next step of a script can go to any of them.
func (c *Cluster) awaitLayouts(ctx context.Context, nodes []Node, what string, shows func(Layout) bool) error {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	for _, node := range nodes {
		for node.Online {
			layout, err := c.layoutAt(ctx, node.Addr)
			if err == nil && shows(layout) || err != nil && ctx.Err() == nil {
				break
			}
			tick.Sleep(ctx, pollInterval/10)
			if err := ctx.Err(); errors.Is(err, context.DeadlineExceeded) {
				return fmt.Errorf("%s does not show %s after %v", node.Addr, what, changeTimeout)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}
