package simulator

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
)

func (w *world) scheduleFaults() {
	faults := []func(time.Duration){
		w.crashOne, w.crashOne, w.losePower, w.freeze, w.cutOneWay, w.cutBothWays, w.cutBothWays, w.isolate,
		w.upsetRaft, w.upsetRaft, w.stopRaft, w.operate, w.operate, w.breakLink,
		func(time.Duration) { w.startMove() }, func(time.Duration) { w.startMove() },
	}
	// Each run has its own few kinds, so that those meet each other often.
	w.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	faults = faults[:3+w.IntN(len(faults)-2)]
	for range 4 + w.IntN(20) {
		fault, length := faults[w.IntN(len(faults))], w.upTo(3*time.Second)
		if w.chance(40) {
			length /= 10
		}
		w.after(w.upTo(faultPhase), func() { fault(length) })
	}
}

func (w *world) crashOne(length time.Duration) {
	if n := w.anyNode(); n.up && (w.durable || w.hasOtherCopy(n) || w.chance(5)) {
		w.crashFor(n, length)
	}
}

// losePower may leave one node with stale files, if its mates have good ones.
func (w *world) losePower(length time.Duration) {
	if !w.durable {
		return
	}
	unlucky := w.anyNode()
	spare := w.isWhole(w.raft.state.Nodes[unlucky.id].Shard)
	for _, n := range w.nodes {
		if n.up {
			w.crashFor(n, w.upTo(length+1))
		}
	}
	if spare {
		unlucky.findStaleFiles()
	}
}

// isWhole reports whether every node of a shard has every acknowledged write.
func (w *world) isWhole(shard topology.ShardID) bool {
	return !slices.ContainsFunc(w.raft.state.Members(shard), func(id topology.NodeID) bool {
		n := w.byID[id]
		return !n.up || n.data.partial || w.raft.state.Shards[shard].InSync[id] != n.boot
	})
}

func (n *node) findStaleFiles() {
	if n.chance(50) {
		n.log("%s has the files of another shard", n.id)
		n.data = dataset{log: make([]contents, n.IntN(2*len(n.data.log)+1)), history: fmt.Sprint("foreign", n.serial)}
	} else {
		n.log("%s has a snapshot from before the log", n.id)
		n.data = dataset{log: n.data.log[:n.IntN(len(n.data.log)+1)]}
	}
}

func (w *world) crashFor(n *node, length time.Duration) {
	w.log("%s crashes for %v", n.id, length)
	n.crash()
	w.after(length, func() {
		if !n.up {
			n.start()
		}
	})
}

func (w *world) freeze(length time.Duration) {
	if n := w.anyNode(); n.running() {
		w.log("%s freezes for %v", n.id, length)
		n.frozen = true
		w.after(length, n.thaw)
	}
}

func (w *world) degrade(from, to *node, condition link, length time.Duration) {
	if from != to {
		w.log("link from %s to %s is in condition %d for %v", from.id, to.id, condition, length)
		w.links[from.index][to.index] = condition
		w.after(length, func() { w.links[from.index][to.index] = open })
	}
}

func (w *world) badLink() link { return slow + link(w.IntN(3)) }

func (w *world) cutOneWay(length time.Duration) {
	w.degrade(w.anyNode(), w.anyNode(), w.badLink(), length)
}

func (w *world) cutBothWays(length time.Duration) {
	a, b, condition := w.anyNode(), w.anyNode(), w.badLink()
	w.degrade(a, b, condition, length)
	w.degrade(b, a, condition, length)
}

func (w *world) isolate(length time.Duration) {
	n, condition, directions := w.anyNode(), w.badLink(), 1+w.IntN(3)
	for _, other := range w.nodes {
		if directions&1 != 0 {
			w.degrade(n, other, condition, length)
		}
		if directions&2 != 0 {
			w.degrade(other, n, condition, length)
		}
	}
}

func (w *world) upsetRaft(length time.Duration) {
	w.raft.erratic = true
	w.after(2*length, func() { w.raft.erratic = false })
}

func (w *world) stopRaft(length time.Duration) { w.raft.outageUntil = w.now + length }

// operate makes one of the requests that must lose nothing.
func (w *world) operate(length time.Duration) {
	n, request := w.anyNode(), []failover.Request{failover.Failover, failover.Force, failover.Leave}[w.IntN(3)]
	w.log("%s gets request %d", n.id, request)
	n.do(func() { n.member.Request(request) })
	w.after(length, func() { n.do(func() { n.member.Request(failover.None) }) })
}

// breakLink makes a replica need a full copy, as when it outruns the backlog.
func (w *world) breakLink(time.Duration) {
	n := w.anyNode()
	if primary := w.byID[n.role.Primary]; n.running() && n.linked && primary.batch().epoch == n.role.Epoch+1 {
		w.log("%s resyncs", n.id)
		n.linked = false
		n.fullSync(primary.data)
	}
}

func (w *world) heal() {
	w.log("healing")
	w.raft.erratic, w.raft.outageUntil = false, 0
	for _, n := range w.nodes {
		clear(w.links[n.index])
		if !n.up {
			n.start()
		} else if n.frozen {
			n.thaw()
		}
	}
}

// hasOtherCopy reports whether another in-sync node of n's shard has its memory.
func (w *world) hasOtherCopy(n *node) bool {
	shard, _ := w.raft.state.ShardOf(n.id)
	return slices.ContainsFunc(w.nodes, func(other *node) bool {
		return other != n && other.up && shard.InSync[other.id] == other.boot && !other.data.partial
	})
}
