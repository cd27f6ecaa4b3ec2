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
	"strings"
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
	addrs   []string // any of its nodes
	access  client.Access
	clients map[string]*redis.Client
	// known is the latest layout, whose nodes stand in when none of addrs answers.
	known Layout
	// informant is the address that gave it.
	informant string
}

// Open connects only as needed. It needs at least one address.
func Open(addrs []string, access client.Access) *Cluster {
	return &Cluster{addrs: addrs, informant: addrs[0], access: access, clients: map[string]*redis.Client{}}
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
	Down   bool `json:"-"`
}

// Shard is a primary and its replicas.
type Shard struct {
	Primary  Node
	Replicas []Node
	Slots    slots.Set
}

func (s *Shard) nodes() []Node { return append([]Node{s.Primary}, s.Replicas...) }

func (s *Shard) isUp() bool {
	return slices.ContainsFunc(s.nodes(), func(n Node) bool { return !n.Down })
}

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

// Layout asks the given nodes, and then the others, until one is a working member. A node
// that was removed, or has just restarted, may know only an old layout.
func (c *Cluster) Layout(ctx context.Context) (Layout, error) {
	var best Layout
	var failure error
	bestRank := -1
	candidates := append([]string{c.informant}, c.addrs...)
	for _, node := range c.known.nodes() {
		candidates = append(candidates, node.Addr)
	}
	for i := 0; i < len(candidates) && bestRank < topRank && ctx.Err() == nil; i++ {
		addr := candidates[i]
		if slices.Contains(candidates[:i], addr) {
			continue
		}
		layout, rank, err := c.rankedLayoutAt(ctx, addr)
		if err != nil {
			// A node that answers, if only to ask for a password, says more than one that is down.
			if best == nil && (failure == nil || isReply(err) && !isReply(failure)) {
				failure, c.informant = err, addr
			}
			continue
		}
		if rank > bestRank {
			best, bestRank, c.informant = layout, rank, addr
		}
		for _, node := range layout.nodes() {
			candidates = append(candidates, node.Addr)
		}
	}
	if best == nil {
		return nil, cmp.Or(ctx.Err(), failure)
	}
	c.known = best
	return best, nil
}

// WorkingAddr returns the best of the given addresses, or the first if none answers.
func (c *Cluster) WorkingAddr(ctx context.Context) string {
	if len(c.addrs) > 1 {
		_, _ = c.Layout(ctx) // whoever uses the address meets the same error
	}
	return c.informant
}

// topRank is that of an online member of a cluster that has slots.
const topRank = 3

func (c *Cluster) rankedLayoutAt(ctx context.Context, addr string) (layout Layout, rank int, err error) {
	if layout, err = c.layoutAt(ctx, addr); err != nil {
		return nil, 0, err
	}
	id, err := c.do(ctx, queryTimeout, addr, "CLUSTER", "MYID").Text()
	self, shard := layout.find(id)
	switch {
	case err != nil || shard == nil:
		return layout, 0, err
	case !slices.ContainsFunc(layout, func(s Shard) bool { return !s.Slots.IsEmpty() }):
		return layout, 1, nil
	case !self.Online:
		return layout, 2, nil
	}
	return layout, topRank, nil
}

// layoutOrStandalone takes a standalone server for a shard without slots.
func (c *Cluster) layoutOrStandalone(ctx context.Context) (Layout, error) {
	layout, err := c.Layout(ctx)
	if err != nil && strings.Contains(err.Error(), "cluster support disabled") {
		return Layout{{Primary: Node{Addr: c.informant}}}, nil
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
			node := Node{ID: n.ID, Addr: net.JoinHostPort(cmp.Or(n.Endpoint, n.IP, host), port), Online: n.Health == "online", Down: n.Health == "fail"}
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
				return unsettled(fmt.Sprintf("%s does not show %s after %v", node.Addr, what, changeTimeout))
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}
