package simulator

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

const (
	ms          = time.Millisecond
	nodeTimeout = time.Second
	// calmPhase lets the cluster form, and write some data at its first level.
	calmPhase  = time.Second
	faultPhase = 8 * time.Second
	// recoveryLimit is five node timeouts, and the time that files may take to be written.
	recoveryLimit = 5*nodeTimeout + 1500*ms
	healPhase     = 20 * time.Second
	slotCount     = 2
)

var timing = failover.Timing{NodeTimeout: nodeTimeout}

// link is the condition of one direction between two nodes.
type link int

const (
	open link = iota
	far       // always further than a lease allows
	slow
	dropping
	rejecting // as by a firewall that answers with a reset
)

type world struct {
	*rand.Rand
	bug   bug
	trace func(format string, args ...any)

	now    time.Duration
	queue  eventQueue
	serial int

	// minReplicas is min-replicas-to-write.
	minReplicas   int
	staysAtLevel1 bool
	// catchUpStep is the most changes that a replica takes from one message.
	catchUpStep int
	// healing is set once the time of faults is over.
	healing bool
	nodes   []*node
	byID    map[topology.NodeID]*node
	network [][]link
	raft    raftModel
	checker checker
	keyMove keyMove
}

type event struct {
	at     time.Duration
	serial int
	run    func()
}

type eventQueue []*event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *eventQueue) Push(e any)   { *q = append(*q, e.(*event)) }

func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}

func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

// newWorld builds one or two shards of two or three nodes.
func newWorld(seed uint64, planted bug, trace func(string, ...any)) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 0)), bug: planted, trace: trace, byID: map[topology.NodeID]*node{}}
	w.checker.lastWriteAt = map[topology.ShardID]time.Duration{}
	usual, mixed := []persistence{nothingSaved, snapshots, syncEverySecond, syncAlways, syncAlways}[w.IntN(5)], w.chance(20)
	// The first level keeps its promise only with every write synced.
	if w.staysAtLevel1 = w.chance(10); w.staysAtLevel1 {
		usual, mixed = syncAlways, false
	}
	w.catchUpStep = []int{2, 30}[w.IntN(2)]
	if w.chance(20) {
		w.minReplicas = 1
	}
	shards, size := 1+w.IntN(2), 2+w.IntN(2)
	if shards == 1 {
		size = 3
	}
	for i := range shards * size {
		n := &node{world: w, index: i, id: topology.NodeID(fmt.Sprint("n", i)), boot: 1, persistence: usual}
		if mixed {
			n.persistence = persistence(w.IntN(4))
		}
		w.nodes, w.byID[n.id] = append(w.nodes, n), n
		w.network = append(w.network, make([]link, shards*size))
		self := topology.Node{ID: n.id, Boot: 1, Shard: topology.ShardID(fmt.Sprint("s", i))}
		if i == 0 {
			w.raft.state = topology.Alone(self).Regrouped("cluster", 1)
		} else {
			w.mustCommit(topology.Join{Node: self})
		}
		if i >= shards {
			w.mustCommit(topology.Replicate{Node: n.id, Primary: w.nodes[i%shards].id})
		}
	}
	for slot := range slots.Slot(slotCount) {
		w.mustCommit(topology.AddSlots{Node: w.nodes[int(slot)%shards].id, Slots: only(slot)})
	}
	w.raft.voters = []topology.NodeID{w.nodes[0].id}
	for _, n := range w.nodes {
		n.saved = w.raft.state
		n.start()
	}
	w.every(100*ms, w.tickRaft)
	w.every(40*ms, w.request)
	w.every(300*ms, w.saveAndBackUp)
	return w
}

func only(slot slots.Slot) slots.Set { return slots.SetOf(slots.Range{First: slot, Last: slot}) }

// run returns the first violation, if any.
func (w *world) run() error {
	w.runUntil(func() bool { return w.now >= calmPhase })
	if !w.staysAtLevel1 {
		w.raiseLevel()
	}
	w.scheduleFaults()
	w.runUntil(func() bool { return w.now >= faultPhase })
	w.checkRecovery()

	w.log("healing")
	w.heal(nil)
	w.raft.votersFixed = false
	converged, deadline := false, w.now+healPhase
	w.every(250*ms, func() { converged = w.converged() })
	w.runUntil(func() bool { return converged || w.now >= deadline })
	if !converged {
		w.violate(errStuck, "%s", w.raft.state.Encode())
	}
	return w.checker.violation
}

func (w *world) raiseLevel() {
	ready := map[topology.NodeID]topology.Boot{}
	for _, n := range w.nodes {
		ready[n.id] = n.boot
	}
	w.mustCommit(topology.RaiseLevel{Level: topology.Level2, Ready: ready})
}

// checkRecovery demands a write of each shard that has slots and a complete copy, while
// some nodes are still unwell.
func (w *world) checkRecovery() {
	w.log("healing in part")
	began, unwell := w.now, w.leaveSomeUnwell()
	isOverdue := func(n *node) bool {
		shard := w.raft.state.Nodes[n.id].Shard
		return !slices.Contains(unwell, n) && n.hasCompleteCopy(w.raft.state) && w.raft.state.Owners.Owns(shard) && w.checker.lastWriteAt[shard] <= began
	}
	// The user who demands copies has asked for writes to stop, and the first level has no such rule.
	overdue := func() bool { return w.minReplicas == 0 && !w.staysAtLevel1 && slices.ContainsFunc(w.nodes, isOverdue) }
	w.runUntil(func() bool { return w.now >= began+recoveryLimit || w.now >= began+nodeTimeout && !overdue() })
	if overdue() {
		w.violate(errUnavailable, "%s", w.raft.state.Encode())
	}
}

func (w *world) runUntil(done func() bool) {
	for !done() && w.checker.violation == nil {
		e := heap.Pop(&w.queue).(*event)
		w.now = e.at
		e.run()
	}
}

func (w *world) after(delay time.Duration, run func()) {
	w.serial++
	heap.Push(&w.queue, &event{w.now + delay, w.serial, run})
}

func (w *world) every(interval time.Duration, run func()) {
	var tick func()
	tick = func() { run(); w.after(interval/2+w.upTo(interval), tick) }
	w.after(w.upTo(interval), tick)
}

func (w *world) upTo(limit time.Duration) time.Duration { return time.Duration(w.Int64N(int64(limit))) }
func (w *world) chance(percent int) bool                { return w.IntN(100) < percent }
func (w *world) anyNode() *node                         { return w.nodes[w.IntN(len(w.nodes))] }

func (w *world) log(format string, args ...any) {
	if w.trace != nil {
		w.trace("%8.3f "+format, append([]any{w.now.Seconds()}, args...)...)
	}
}

// send delivers a message late, out of order or not at all, to whichever run of
// the receiver is up by then.
func (w *world) send(from, to *node, deliver func()) {
	delay := w.upTo(3 * ms)
	switch condition := w.network[from.index][to.index]; {
	case condition == dropping:
		return
	case condition == rejecting || !to.up:
		w.after(delay, func() { from.do(func() { from.member.Refused(to.id) }) })
		return
	case condition == far:
		delay += 300 * ms
	case condition == slow:
		delay = w.upTo(600 * ms)
	}
	w.after(delay, func() { to.do(deliver) })
}

func (w *world) connected(a, b *node) bool {
	return a.running() && b.running() && w.network[a.index][b.index] <= slow && w.network[b.index][a.index] <= slow
}
