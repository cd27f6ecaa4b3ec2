package promise

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// Claim is what a node said of itself between two times, while its cluster state did not change.
type Claim struct {
	Node            int
	Asked, Answered time.Duration
	// Index is the place in Raft's log of that state.
	Index   int64
	Primary bool
	InSync  []int // the nodes of its shard's set
	// SetSize counts that set, which may name nodes that are gone.
	SetSize int
	// MinReplicas is what its options demand, or 0.
	MinReplicas int
	// Owns has the watched slots that its state gives it, and Serves those of them that it answered a read of.
	Owns, Serves []int
	// Emptied means that it has dropped its data for a full sync.
	Emptied bool
}

func (c Claim) isShort() bool { return c.Primary && c.SetSize-1 < c.MinReplicas }

// Claims finds what cannot all be true. Its zero value is ready for use.
type Claims struct {
	Findings history.Findings

	last   map[int]Claim // by node
	newest map[int]Claim // by slot: the claim to serve it under the latest state
	// shortfalls are the spans in which a primary had too few replicas in sync.
	shortfalls []Claim
	arrivals   []shortArrival
}

type shortArrival struct {
	Claim
	slot int
}

// Add takes each node's claims in order.
func (c *Claims) Add(claim Claim) {
	if c.last == nil {
		c.last, c.newest = map[int]Claim{}, map[int]Claim{}
	}
	c.checkOwner(claim)
	c.checkEmptied(claim)
	c.noteShortfall(claim)
	c.last[claim.Node] = claim
}

// Forget breaks a node's series, since it has restarted or its options have changed.
func (c *Claims) Forget(node int) { delete(c.last, node) }

// checkOwner needs no clock: a node that serves a slot after another did must know of a later state.
func (c *Claims) checkOwner(claim Claim) {
	for _, slot := range claim.Serves {
		newest, known := c.newest[slot]
		if !known || claim.Index > newest.Index {
			c.newest[slot] = claim
		} else if newest.Node != claim.Node && newest.Answered < claim.Asked {
			c.Findings.Add(history.Finding{
				Kind: history.TwoOwners, From: newest.Asked, Until: claim.Answered, Proof: []history.Op{newest.probe(slot), claim.probe(slot)},
				Text: fmt.Sprintf("Node %d served slot %d after node %d had taken it over.", claim.Node, slot, newest.Node),
			})
		}
	}
}

func (c Claim) probe(slot int) history.Op {
	return history.Op{
		Action: history.Other, Slot: slot, Node: c.Node, Outcome: loadgen.Done, Sent: c.Asked, Answered: c.Answered,
		Command: fmt.Sprintf("EXISTS on a key of slot %d", slot), Reply: fmt.Sprintf("0, under the state at Raft index %d", c.Index),
	}
}

func (c *Claims) checkEmptied(primary Claim) {
	for _, node := range primary.InSync {
		replica := c.last[node]
		if primary.Primary && replica.Emptied && replica.Index == primary.Index && replica.Answered < primary.Asked {
			c.Findings.Add(history.Finding{
				Kind: history.EmptyInSync, From: replica.Asked, Until: primary.Answered,
				Text: fmt.Sprintf("Node %d dropped its data for a full sync while node %d still counted it as in sync.", node, primary.Node),
			})
		}
	}
}

// maxMoveEntries is fewer than a set needs to grow and shrink again around a move's commit.
const maxMoveEntries = 2

func (c *Claims) noteShortfall(claim Claim) {
	before, known := c.last[claim.Node]
	if !known || !before.isShort() || !claim.isShort() {
		return
	}
	if before.Index == claim.Index {
		span := claim
		span.Asked, span.Answered = before.Answered, claim.Asked
		if i := slices.IndexFunc(c.shortfalls, func(s Claim) bool { return s.Node == claim.Node && s.Answered == before.Asked }); i >= 0 {
			c.shortfalls[i].Answered = span.Answered
		} else {
			c.shortfalls = append(c.shortfalls, span)
		}
	}
	for _, slot := range claim.Owns {
		if !slices.Contains(before.Owns, slot) && claim.Index-before.Index <= maxMoveEntries {
			c.arrivals = append(c.arrivals, shortArrival{claim, slot})
		}
	}
}

// CheckCopies finds writes that were acknowledged, and slots that a job moved, with
// fewer replicas in sync than the options demand.
func (c *Claims) CheckCopies(ops []*history.Op, movedByJob func(slot int) bool) {
	for _, short := range c.shortfalls {
		for _, op := range ops {
			if op.Node == short.Node && op.Action == history.Create && op.IsDone() && short.Asked < op.Sent && op.Answered < short.Answered {
				c.Findings.Add(history.Finding{Kind: history.TooFewCopies, Proof: []history.Op{*op}, Text: fmt.Sprintf(
					"Node %d acknowledged a write with %d replicas in sync, under min-replicas-to-write %d.", short.Node, short.SetSize-1, short.MinReplicas)})
			}
		}
	}
	for _, arrival := range c.arrivals {
		if movedByJob(arrival.slot) {
			c.Findings.Add(history.Finding{Kind: history.WeakenedByMove, From: arrival.Asked, Until: arrival.Answered, Text: fmt.Sprintf(
				"A move gave slot %d to node %d with %d replicas in sync, under min-replicas-to-write %d.", arrival.slot, arrival.Node, arrival.SetSize-1, arrival.MinReplicas)})
		}
	}
}
