// Package gossip runs hashicorp/memberlist on the bus. It spreads which nodes
// are alive, where they are, and the newest committed state, so that a node cut
// off from the Raft leader still redirects clients correctly.
//
// Nothing that gossip reports decides a failover.
package gossip

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// Options configure a node's part in gossip.
type Options struct {
	Bus         *bus.Bus
	NodeTimeout time.Duration
	// State returns the newest state known, and Heard is given those of others.
	State func() *topology.State
	Heard func(*topology.State)
	// Behind is called with a node that lacks the newest state. It must not block.
	Behind func(topology.NodeID)
	// Offset returns this node's replication offset.
	Offset func() int64
	// Seeds has the bus address of each seed, where a missing node may be found.
	Seeds map[string]string
	// Changed is called when a node appears or fails. It must not block.
	Changed func()
	Log     *slog.Logger
}

// Report is what gossip knows about a node.
type Report struct {
	// DownSince is zero while the node answers, or has only just become known.
	DownSince time.Time
	// HeardAt is when the node last answered a probe, with Offset.
	HeardAt time.Time
	Offset  int64
}

// Gossip is one node's part in gossip.
type Gossip struct {
	opts Options
	self bus.Peer
	list *memberlist.Memberlist
	stop context.CancelFunc
	work sync.WaitGroup

	// mu is taken inside memberlist's callbacks, so memberlist is never called under it.
	mu    sync.Mutex
	nodes map[topology.NodeID]*sighting
	// closed silences the suspicion timers that outlive memberlist.
	closed bool
}

type sighting struct {
	Report
	boot  topology.Boot
	alive bool
}

// Start joins the nodes of the present state, and keeps looking for those that
// are missing.
func Start(opts Options) (*Gossip, error) {
	return startOn(opts, func(ctx context.Context, g *Gossip) memberlist.Transport {
		return newTransport(ctx, opts.Bus, g.isAlive)
	})
}

func startOn(opts Options, open func(context.Context, *Gossip) memberlist.Transport) (*Gossip, error) {
	ctx, stop := context.WithCancel(context.Background())
	g := &Gossip{opts: opts, self: opts.Bus.Self(), stop: stop, nodes: map[topology.NodeID]*sighting{}}
	timeout := max(opts.NodeTimeout, 100*time.Millisecond)
	config := memberlist.DefaultLANConfig()
	config.Name = memberName(g.self)
	config.Transport = open(ctx, g)
	config.Delegate, config.Events, config.Ping, config.Alive = delegate{g}, delegate{g}, delegate{g}, delegate{g}
	config.Logger = slog.NewLogLogger(opts.Log.Handler(), slog.LevelDebug)
	// A suspect is declared dead after three probe intervals, or six if nobody confirms.
	config.ProbeInterval, config.ProbeTimeout = timeout/3, timeout/6
	config.SuspicionMult, config.SuspicionMaxTimeoutMult, config.AwarenessMaxMultiplier = 3, 2, 2
	// Equal intervals wake the process once for both.
	config.GossipInterval, config.GossipToTheDeadTime = min(config.ProbeInterval, time.Second), 5*timeout
	config.PushPullInterval, config.TCPTimeout = 5*timeout, max(timeout, time.Second)
	config.DisableTcpPings, config.EnableCompression = true, false
	var err error
	if g.list, err = memberlist.Create(config); err != nil {
		stop()
		return nil, fmt.Errorf("starting gossip: %w", err)
	}
	g.work.Go(func() { g.rejoin(ctx, timeout) })
	return g, nil
}

// Close stops gossiping. The others take that as a failure.
func (g *Gossip) Close() error {
	g.stop()
	g.work.Wait()
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	return g.list.Shutdown()
}

// Report returns what is known about a node.
func (g *Gossip) Report(id topology.NodeID) Report {
	g.mu.Lock()
	defer g.mu.Unlock()
	report := g.sightingLocked(id).Report
	if report.DownSince.After(time.Now()) {
		report.DownSince = time.Time{}
	}
	return report
}

// sightingLocked gives a node that was never seen some time to show up.
func (g *Gossip) sightingLocked(id topology.NodeID) *sighting {
	if g.nodes[id] == nil {
		g.nodes[id] = &sighting{Report: Report{DownSince: time.Now().Add(2 * g.opts.NodeTimeout)}}
	}
	return g.nodes[id]
}

// memberName differs for each run: memberlist rejects a known name at a new
// address (hashicorp/memberlist#157), and would not notice a quick restart.
func memberName(peer bus.Peer) string { return fmt.Sprintf("%s.%d", peer.Node, peer.Boot) }

func parseMemberName(name string) (topology.NodeID, topology.Boot) {
	id, run, _ := strings.Cut(name, ".")
	boot, _ := strconv.ParseUint(run, 10, 64)
	return topology.NodeID(id), topology.Boot(boot)
}

// delegate receives memberlist's callbacks. It keeps none of their arguments.
type delegate struct{ *Gossip }

// NodeMeta is only the bus address, which is well within memberlist's limit.
func (d delegate) NodeMeta(int) []byte { return []byte(d.opts.Bus.Self().Address) }

func (delegate) NotifyMsg([]byte)                {}
func (delegate) GetBroadcasts(int, int) [][]byte { return nil }

// LocalState goes only to a node that joins. The state grows with the cluster, so
// the others get it when a probe shows that they lack it.
func (d delegate) LocalState(joining bool) []byte {
	if !joining {
		return nil
	}
	return d.opts.State().Encode()
}

func (d delegate) MergeRemoteState(encoded []byte, _ bool) {
	if state, err := topology.DecodeState(encoded); err == nil {
		d.opts.Heard(state)
	} else {
		d.opts.Log.Warn("ignored gossip", "cause", err)
	}
}

// NotifyAlive exists because memberlist checks the length of a member's versions only if it does.
func (delegate) NotifyAlive(*memberlist.Node) error { return nil }

func (d delegate) NotifyJoin(node *memberlist.Node)   { d.sight(node, true) }
func (d delegate) NotifyUpdate(node *memberlist.Node) { d.sight(node, true) }
func (d delegate) NotifyLeave(node *memberlist.Node)  { d.sight(node, false) }

func (d delegate) sight(node *memberlist.Node, alive bool) {
	id, boot := parseMemberName(node.Name)
	defer d.opts.Changed()
	d.mu.Lock()
	defer d.mu.Unlock()
	seen := d.sightingLocked(id)
	if d.closed || boot < seen.boot {
		return
	}
	if boot > seen.boot {
		d.opts.Bus.Learn(bus.Peer{Cluster: d.self.Cluster, Node: id, Boot: boot, Address: string(node.Meta)})
	}
	switch {
	case !alive:
		seen.DownSince = time.Now()
		d.opts.Log.Warn("a node does not answer", "node", id)
	case !seen.alive:
		seen.DownSince = time.Time{}
		d.opts.Log.Debug("a node answers", "node", id)
	}
	seen.boot, seen.alive = boot, alive
}

// standing is a node's answer to a probe. Later versions may append fields.
type standing struct {
	Offset            int64
	Generation, Index uint64
}

func (d delegate) AckPayload() []byte {
	state := d.opts.State()
	payload, _ := binary.Append(nil, binary.BigEndian, standing{d.opts.Offset(), state.Generation, state.Index}) // its size is fixed
	return payload
}

func (d delegate) NotifyPingComplete(node *memberlist.Node, _ time.Duration, payload []byte) {
	var theirs standing
	if _, err := binary.Decode(payload, binary.BigEndian, &theirs); err != nil {
		return
	}
	id, _ := parseMemberName(node.Name)
	if d.opts.State().NewerThan(&topology.State{Generation: theirs.Generation, Index: theirs.Index}) {
		d.opts.Behind(id)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	seen := d.sightingLocked(id)
	seen.Offset, seen.HeardAt = theirs.Offset, time.Now()
}
