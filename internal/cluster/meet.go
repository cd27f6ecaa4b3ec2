package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// meetRequest asks to be admitted. Without Join it comes from a node that is in
// a cluster, and invites the other to ask in turn.
type meetRequest struct {
	Join *topology.Join `json:",omitempty"`
}

type meetReply struct {
	// State is the cluster with the new node in it.
	State json.RawMessage `json:",omitempty"`
	Error string          `json:",omitempty"`
	// Final is set if trying again would not help.
	Final bool `json:",omitempty"`
}

var errBusy = errors.New("the node is busy meeting another")

// Meet brings this node and the one at a bus address into the same cluster.
// Whichever is on its own joins the other; if both are, this one does.
func (a *Agent) Meet(ctx context.Context, address string) error {
	ctx, cancel := a.bounded(ctx, 2*a.Patience())
	defer cancel()
	giveUpDialling := time.Now().Add(max(a.nodeTimeout(), time.Second))
	for {
		conn, err := a.bus.DialAddress(ctx, address, bus.Meet)
		var rejection *bus.Rejection
		if err == nil {
			err = a.meetOnce(ctx, conn)
		} else if errors.As(err, &rejection) || time.Now().After(giveUpDialling) {
			return err
		}
		// Two nodes that meet each other at once are both busy, so one must go first.
		if err == nil || errors.As(err, new(topology.Refusal)) || !pause(ctx, rand.N(50*time.Millisecond), nil) {
			return err
		}
	}
}

func (a *Agent) meetOnce(ctx context.Context, conn *bus.Conn) error {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	a.membership.Lock()
	view := a.View()
	if view.Cluster != "" || conn.Peer.Node == view.Self {
		a.membership.Unlock()
		return a.invite(ctx, conn)
	}
	defer a.membership.Unlock()

	a.learnIP(conn.LocalAddr().(*net.TCPAddr).IP)
	if err := a.announceAloneLocked(); err != nil {
		return err
	}
	view = a.View()
	reply, err := ask(conn, meetRequest{&topology.Join{Node: view.Nodes[view.Self], Slots: view.Slots, Level: topology.NewestLevel}})
	if err != nil {
		return err
	}
	state, err := topology.DecodeState(reply.State)
	if err != nil {
		return err
	}
	return a.enterLocked(view.identity, state)
}

func (a *Agent) invite(ctx context.Context, conn *bus.Conn) error {
	view, peer := a.View(), conn.Peer
	switch {
	case peer.Node == view.Self && peer.Boot == view.identity.Boot:
		return nil
	case peer.Node == view.Self:
		return topology.Refusal("the other node has this node's id: its directory is a copy")
	case peer.Cluster == "":
		if _, err := ask(conn, meetRequest{}); err != nil {
			return err
		}
	case peer.Cluster != view.Cluster:
		return topology.Refusal("the two nodes belong to different clusters, which never merge: CLUSTER RESET one of them first")
	}
	if _, known := a.View().Nodes[peer.Node]; known && view.Shard.ID != "" {
		return nil
	}
	state, err := a.Propose(ctx, topology.Barrier{})
	if err != nil {
		return err
	}
	for _, id := range []topology.NodeID{view.Self, peer.Node} {
		if _, known := state.Nodes[id]; !known {
			return topology.Refusal(fmt.Sprintf("node %s was removed from the cluster: CLUSTER RESET it first", id))
		}
	}
	return nil
}

func ask(conn *bus.Conn, request meetRequest) (meetReply, error) {
	if err := bus.WriteJSON(conn, request); err != nil {
		return meetReply{}, err
	}
	reply, err := bus.ReadJSON[meetReply](conn)
	switch {
	case reply.Final:
		err = topology.Refusal(reply.Error)
	case reply.Error != "":
		err = errors.New(reply.Error)
	}
	return reply, err
}

func (a *Agent) serveMeet(conn *bus.Conn) {
	_ = conn.SetDeadline(time.Now().Add(2 * a.Patience()))
	request, err := bus.ReadJSON[meetRequest](conn)
	if err != nil {
		return // the hello told the other side all it wanted to know
	}
	var reply meetReply
	if request.Join != nil {
		reply.State, err = a.admit(conn, *request.Join)
	} else if a.View().Cluster == "" {
		err = a.Meet(conn.Context(), conn.Peer.Address)
	} else {
		err = errBusy // it has joined since the hello, and the next hello says where
	}
	if err != nil {
		reply = meetReply{Error: err.Error(), Final: errors.As(err, new(topology.Refusal))}
	}
	_ = bus.WriteJSON(conn, reply) // the other side asks again
}

func (a *Agent) admit(conn *bus.Conn, join topology.Join) ([]byte, error) {
	if a.View().Cluster == "" {
		if err := a.foundFor(conn, join); err != nil {
			return nil, err
		}
	}
	state, err := a.Propose(conn.Context(), join)
	if err != nil {
		return nil, err
	}
	return state.Encode(), nil
}

// foundFor founds a cluster, unless the join that calls for it would be refused.
func (a *Agent) foundFor(conn *bus.Conn, join topology.Join) error {
	if !a.membership.TryLock() {
		return errBusy
	}
	defer a.membership.Unlock()
	view := a.View()
	if view.Cluster != "" {
		return nil
	}
	if _, err := view.Apply(view.Index+1, join); err != nil {
		return err
	}
	a.learnIP(conn.LocalAddr().(*net.TCPAddr).IP)
	return a.foundLocked()
}
