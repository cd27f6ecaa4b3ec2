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

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const resendPause = 100 * time.Millisecond

// transport is Raft's network transport on the bus. A server's Raft address is
// its node id, so no address is ever stored in the log.
type transport struct {
	*raft.NetworkTransport
	ctx    context.Context
	self   topology.NodeID
	timing *timing
	// heartbeat is the interval at which the followers are all contacted together.
	heartbeat time.Duration
	raft      atomic.Pointer[raft.Raft]
	followers followers
	// work has the heartbeats that Raft no longer waits for.
	work sync.WaitGroup
}

func newTransport(ctx context.Context, opts Options, store *store, timing *timing, logger hclog.Logger) *transport {
	kind := bus.Kind(fmt.Sprint("raft/", opts.Generation))
	return &transport{
		ctx: ctx, self: opts.Self, timing: timing, heartbeat: opts.electionTimeout() * 2 / 5,
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream:  &streams{ctx: ctx, bus: opts.Bus, kind: kind, self: opts.Self, store: store, accepted: opts.Bus.Hand(ctx, kind)},
			Logger:  logger,
			MaxPool: maxOpenHeartbeats + 1,
			Timeout: opts.callTimeout(),
			// Pipelined replication can wedge (hashicorp/raft#612).
			MaxRPCsInFlight: 1,
		}),
	}
}

func (t *transport) RequestVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	began := time.Now()
	err := t.timeVoter(question{voter: id}, func() error { return t.NetworkTransport.RequestVote(id, target, request, response) })
	if err == nil && response.Granted {
		t.timing.followerWrote(id, time.Since(began))
	}
	return err
}

func (t *transport) RequestPreVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) error {
	return t.timeVoter(question{voter: id, isPreVote: true}, func() error { return t.NetworkTransport.RequestPreVote(id, target, request, response) })
}

func (t *transport) timeVoter(q question, ask func() error) error {
	began := time.Now()
	err := ask()
	if r := t.raft.Load(); err == nil && r != nil && r.State() == raft.Candidate {
		t.timing.voterAnswered(q, answer{began, time.Since(began)})
	}
	return err
}

// SetHeartbeatHandler declines the fast path for heartbeats, which can race
// with the main loop after a partition heals (hashicorp/raft#695).
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntries keeps trying a follower that is down. If it failed instead,
// Raft would back off for up to ten seconds, and the follower would be of no
// use to a majority for that long after its return.
func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	if isHeartbeat := request.PrevLogEntry == 0 && len(request.Entries) == 0; isHeartbeat {
		return t.sendHeartbeat(id, target, *request, response)
	}
	for {
		began := time.Now()
		err := appendPastSnapshot(t.NetworkTransport, id, target, request, response)
		accepted := err == nil && response.Success
		t.followers.get(topology.NodeID(id)).recordAppend(accepted)
		if accepted && len(request.Entries) > 0 {
			t.timing.followerWrote(id, time.Since(began))
		}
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

func (t *transport) stillLeads(follower raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(s raft.Server) bool { return s.ID == follower })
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
	store    *store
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
	return durableConn{conn, s.store}, nil
}

func (s *streams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return durableConn{conn, s.store}, nil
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
