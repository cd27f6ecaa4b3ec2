package observer

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
)

// layout returns the part of a report that needs no other node.
func (o *Observer) layout(view *cluster.View) *status.Report {
	agent := o.parts.Agent
	addr := func(id topology.NodeID) string {
		node, known := view.Nodes[id]
		switch {
		case !known:
			return string(id)
		case node.Hostname != "":
			return net.JoinHostPort(node.Hostname, strconv.Itoa(node.Port))
		}
		return node.Client()
	}
	r := &status.Report{
		From: addr(view.Self), IsCluster: true, Leader: addr(agent.Leader()),
		UnownedSlots: slots.Count - view.Owners.Assigned().Len(), Moves: []status.Move{},
		Level: int(view.Level.OrFirst()), LevelHeldBy: []string{}, Warnings: []string{},
	}
	for _, loss := range view.Losses {
		r.Warnings = append(r.Warnings, fmt.Sprintf("There is a possible loss in shard %s (slots %s): %s. CLUSTER CLEARLOSSES removes this warning.",
			loss.Shard, cmp.Or(loss.Slots.String(), "none"), loss.Span()))
	}
	voters, firstSlots := agent.Voters(), map[string]int{}
	for id, shard := range view.Shards {
		owned := view.Owners.Of(id)
		described := status.Shard{ID: string(id), Slots: owned.String(), SlotCount: owned.Len()}
		for _, member := range append([]topology.NodeID{shard.Primary}, view.Replicas(id)...) {
			described.Nodes = append(described.Nodes, status.Node{
				ID: string(member), Addr: addr(member), ExternalAddr: view.Nodes[member].External, Primary: member == shard.Primary,
				InSync: view.IsInSync(member), Down: agent.IsDown(member), Voter: slices.Contains(voters, member),
				HeardAt: agent.Report(member).HeardAt,
			})
		}
		if firstSlots[described.ID] = slots.Count; !owned.IsEmpty() {
			firstSlots[described.ID] = int(owned.Ranges()[0].First)
		}
		r.Shards = append(r.Shards, described)
	}
	slices.SortFunc(r.Shards, func(a, b status.Shard) int {
		return cmp.Or(cmp.Compare(firstSlots[a.ID], firstSlots[b.ID]), cmp.Compare(a.Nodes[0].Addr, b.Nodes[0].Addr))
	})
	for _, job := range view.Jobs {
		r.Moves = append(r.Moves, status.Move{
			ID: string(job.ID), Slots: job.Slots.String(), SlotCount: job.Slots.Len(),
			From: addr(job.Source.Primary), To: addr(job.Target.Primary), State: string(job.State), Reason: job.Reason, MaxBandwidth: job.MaxBandwidth,
		})
	}
	return r
}

func (o *Observer) clusterReport() *status.Report {
	view := o.parts.Agent.View()
	r := o.layout(view)
	answers := askAll(o, r, question{}, o.answerTimeout(), o.describeSelf)
	r.Events = o.ownEvents()
	witnessed := slices.Clone(r.Events)
	for _, answer := range answers {
		witnessed = append(witnessed, answer.Events...)
	}
	status.Backdate(r.Events, witnessed)
	for shard, node := range r.Nodes() {
		own, answered := answers[node.ID]
		if answered {
			node.Reading = &own.Reading
		}
		if r.Level < int(topology.NewestLevel) && int(own.LevelLimit) <= r.Level {
			r.LevelHeldBy = append(r.LevelHeldBy, node.Addr)
		}
		if lag, known := answers[shard.Nodes[0].ID].ReplicaLag[node.ID]; known {
			node.LagBytes = &lag
		}
		for i, move := range r.Moves {
			if progress, known := own.Exports[move.ID]; known {
				r.Moves[i].Progress = progress
			}
		}
	}
	r.Warnings = append(r.Warnings, slices.Concat(openBusWarnings(answers), driftWarnings(r, answers, view.Globals))...)
	return r
}

// standaloneReport shows the node with its primary or its replicas, of which it knows only the link.
func (o *Observer) standaloneReport() *status.Report {
	s := o.parts.Replication.Status()
	self := status.Node{Addr: o.parts.Addr(), Primary: s.Primary, InSync: s.Primary || s.Link == replication.LinkUp, Reading: new(o.describeSelf().Reading)}
	nodes := []status.Node{self}
	if !s.Primary && s.Source.Addr != "" {
		nodes = []status.Node{{Addr: s.Source.Addr, Primary: true, InSync: true, Down: s.Link != replication.LinkUp && s.Link != replication.LinkSyncing}, self}
	}
	for _, replica := range s.Replicas {
		nodes = append(nodes, status.Node{
			Addr: net.JoinHostPort(replica.IP, strconv.Itoa(replica.Port)), InSync: replica.State == replication.ReplicaOnline, LagBytes: lagOf(&s, replica),
		})
	}
	return &status.Report{From: self.Addr, Shards: []status.Shard{{Nodes: nodes}}, Moves: []status.Move{}, Warnings: []string{}, Events: o.ownEvents()}
}

func lagOf(s *replication.Status, replica replication.Replica) *int64 {
	if replica.Applied < 0 {
		return nil
	}
	return new(max(0, s.Position.Offset-replica.Applied))
}
