package simulator

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/slots"
)

const (
	ms          = time.Millisecond
	nodeTimeout = time.Second
	faultPhase  = 8 * time.Second
	healPhase   = 20 * time.Second
	slotCount   = 2
)

var timing = failover.Timing{NodeTimeout: nodeTimeout}

// link is the condition of one direction between two nodes.
type link int

const (
	open link = iota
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

	// durable worlds fsync every write; in the others a crash loses all or part of the data.
	durable bool
	nodes   []*node
	byID    map[topology.NodeID]*node
	links   [][]link
	raft    raftModel
	checker checker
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
	w.durable = w.chance(50)
	shards, size := 1+w.IntN(2), 2+w.IntN(2)
	if shards == 1 {
		size = 3
	}
	for i := range shards * size {
		n := &node{world: w, index: i, id: topology.NodeID(fmt.Sprint("n", i)), boot: 1}
		w.nodes, w.byID[n.id] = append(w.nodes, n), n
		w.links = append(w.links, make([]link, shards*size))
		self := topology.Node{ID: n.id, Boot: 1, Shard: topology.ShardID(fmt.Sprint("s", i))}
		if i == 0 {
			w.raft.state = topology.Alone(self)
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
	return w
}

func only(slot slots.Slot) slots.Set { return slots.SetOf(slots.Range{First: slot, Last: slot}) }

// run returns the first violation, if any.
func (w *world) run() error {
	w.scheduleFaults()
	w.runUntil(func() bool { return w.now >= faultPhase })
	if w.checker.violation != nil {
		return w.checker.violation
	}
	w.heal()
	converged := false
	w.every(250*ms, func() { converged = w.converged() })
	w.runUntil(func() bool { return converged || w.now >= faultPhase+healPhase })
	if !converged {
		w.violate(errStuck, "%s", w.raft.state.Encode())
	}
	return w.checker.violation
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
	switch condition := w.links[from.index][to.index]; {
	case condition == dropping:
		return
	case condition == rejecting || !to.up:
		w.after(delay, func() { from.do(func() { from.member.Refused(to.id) }) })
		return
	case condition == slow:
		delay = w.upTo(600 * ms)
	}
	w.after(delay, func() { to.do(deliver) })
}

func (w *world) connected(a, b *node) bool {
	return a.running() && b.running() && w.links[a.index][b.index] <= slow && w.links[b.index][a.index] <= slow
}
