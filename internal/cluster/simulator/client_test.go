package simulator

import (
	"slices"

	"github.com/sluice/sluice/internal/base/holdings"
	"github.com/sluice/sluice/slots"
)

// waiter is a reply at the gate.
type waiter struct {
	holdings.Reply
	send func()
}

// request sends a client to every node, since any may believe that it leads.
func (w *world) request() {
	for _, n := range w.nodes {
		if n.running() && n.leads() {
			n.serveClient()
		}
	}
}

func (n *node) serveClient() {
	slot := slots.Slot(n.IntN(slotCount))
	if !n.accepts(slot) || n.longWrite != nil && *n.longWrite == slot {
		return
	}
	value, request := n.contents()[slot], n.begin(slot)
	switch {
	case n.chance(50):
		n.await(holdings.Reply{Tenure: n.ledger.Tenure(), ReadOnly: true}, func() { n.checkRead(request, value) })
	case n.admitsWrites():
		value = value.next()
		n.write(slot, value, func() { n.checkWrite(request, value) })
	}
}

func (n *node) admitsWrites() bool {
	return n.diskFault() == "" && n.role.Listed >= n.minReplicas && !n.stopping
}

// write changes a slot, and replies once the gate allows it.
func (n *node) write(slot slots.Slot, value *version, reply func()) {
	n.finishWrite(n.ledger.Tenure(), slot, value, reply)
}

func (n *node) finishWrite(tenure uint64, slot slots.Slot, value *version, reply func()) {
	n.appendOwn(func(c *change) { c.contents[slot] = value })
	n.await(holdings.Reply{Tenure: tenure}, reply)
}

func (n *node) await(reply holdings.Reply, send func()) {
	reply.Offset = n.logEnd()
	n.waiters = append(n.waiters, waiter{reply, send})
	n.openGate()
}

func (n *node) openGate() {
	ledger := &n.ledger
	if n.bug == opensTheGateOnAFullDisk && ledger.Files.Failure != nil {
		defer func(files holdings.Files) { ledger.Files = files }(ledger.Files)
		ledger.Files = holdings.Files{Written: holdings.Unlimited}
	}
	ledger.Settle()
	var released []func()
	n.waiters = slices.DeleteFunc(n.waiters, func(w waiter) bool {
		verdict := ledger.Judge(w.Reply, n.leased())
		if verdict == holdings.Release {
			released = append(released, w.send)
		}
		return verdict != holdings.Hold
	})
	for _, send := range released {
		send()
	}
}
