package consensus

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const resendPause = 100 * time.Millisecond

// transport is Raft's network transport on the bus. A server's Raft address is
// its node id, so no address is ever stored in the log.
type transport struct {
	*raft.NetworkTransport
	ctx     context.Context
	self    topology.NodeID
	timeout time.Duration
	// heartbeat is the interval at which the followers are all contacted together.
	heartbeat time.Duration
	raft      atomic.Pointer[raft.Raft]

	mu         sync.Mutex
	acceptedAt map[topology.NodeID]time.Time // when each follower last matched our log
	beatAt     map[raft.ServerID]time.Time   // when each was last sent a heartbeat
}

func newTransport(ctx context.Context, opts Options, logger hclog.Logger) *transport {
	kind := bus.Kind(fmt.Sprint("raft/", opts.Generation))
	timeout := max(opts.NodeTimeout, time.Second)
	return &transport{
		ctx: ctx, self: opts.Self, timeout: timeout, heartbeat: opts.electionTimeout() * 2 / 5,
		acceptedAt: map[topology.NodeID]time.Time{}, beatAt: map[raft.ServerID]time.Time{},
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream:  &streams{ctx: ctx, bus: opts.Bus, kind: kind, self: opts.Self, accepted: opts.Bus.Hand(ctx, kind)},
			Logger:  logger,
			MaxPool: 2,
			Timeout: timeout,
			// Pipelined replication can wedge (hashicorp/raft#612).
			MaxRPCsInFlight: 1,
		}),
	}
}

// SetHeartbeatHandler declines the fast path for heartbeats, which can race
// with the main loop after a partition heals (hashicorp/raft#695).
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntries keeps trying a follower that is down. If it failed instead,
// Raft would back off for up to ten seconds, and the follower would be of no
// use to a majority for that long after its return.
func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	if isHeartbeat := request.PrevLogEntry == 0 && len(request.Entries) == 0; isHeartbeat {
		t.awaitHeartbeat(id)
		return t.NetworkTransport.AppendEntries(id, target, request, response)
	}
	for {
		err := appendPastSnapshot(t.NetworkTransport, id, target, request, response)
		t.record(topology.NodeID(id), err == nil && response.Success)
		if err == nil || !t.stillLeads(id, request.Term) {
			return err
		}
		select {
		case <-time.After(resendPause):
		case <-t.ctx.Done():
			return err
		}
	}
}

// appendPastSnapshot is AppendEntries for a batch that the follower may have already,
// its answer having been lost. If the batch comes right after a snapshot, the follower
// looks for the previous entry in its log alone, and refuses; Raft would then send that
// snapshot and that batch for ever. A match at the batch's first entry proves as much.
func appendPastSnapshot(via raft.Transport, id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	err := via.AppendEntries(id, target, request, response)
	if err != nil || response.Success || response.Term > request.Term || len(request.Entries) == 0 || response.LastLog <= request.PrevLogEntry {
		return err
	}
	rest, first := *request, request.Entries[0]
	rest.PrevLogEntry, rest.PrevLogTerm, rest.Entries = first.Index, first.Term, request.Entries[1:]
	return via.AppendEntries(id, target, &rest, response)
}

// awaitHeartbeat holds back a heartbeat that is not overdue. Raft would send up to
// ten in an election timeout, each follower's at moments of their own.
func (t *transport) awaitHeartbeat(follower raft.ServerID) {
	t.mu.Lock()
	last := t.beatAt[follower]
	t.mu.Unlock()
	if time.Since(last)+tick.Until(t.heartbeat) <= t.heartbeat {
		tick.Next(t.ctx.Done(), t.heartbeat)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.beatAt[follower] = time.Now()
}

func (t *transport) stillLeads(follower raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(s raft.Server) bool { return s.ID == follower })
}

func (t *transport) record(id topology.NodeID, accepted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if accepted {
		t.acceptedAt[id] = time.Now()
	} else {
		delete(t.acceptedAt, id)
	}
}

func (t *transport) isFollowing(id topology.NodeID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.acceptedAt[id]) < 3*t.timeout
}

// timeOutNow sends this node the request with which a leader hands over: the
// one way to start an election that voters do not put off for the old leader.
func (t *transport) timeOutNow() {
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(t.self), Addr: []byte(t.self)}
	_ = t.TimeoutNow(raft.ServerID(t.self), raft.ServerAddress(t.self), &raft.TimeoutNowRequest{RPCHeader: header}, &raft.TimeoutNowResponse{})
}

// streams is the raft.StreamLayer. It is also the net.Addr of this node.
type streams struct {
	ctx      context.Context
	bus      *bus.Bus
	kind     bus.Kind
	self     topology.NodeID
	accepted <-chan net.Conn
}

func (s *streams) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	conn, err := s.bus.Dial(s.ctx, topology.NodeID(address), s.kind)
	if err != nil {
		return nil, err
	}
	// Raft never closes the connections in its pool.
	detach := context.AfterFunc(s.ctx, func() { conn.Close() })
	context.AfterFunc(conn.Context(), func() { detach() })
	return conn, nil
}

func (s *streams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s *streams) Close() error {
	s.bus.Handle(s.kind, nil)
	return nil
}

func (s *streams) Addr() net.Addr  { return s }
func (s *streams) Network() string { return "bus" }
func (s *streams) String() string  { return string(s.self) }
