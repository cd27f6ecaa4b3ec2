package replication

import "context"

// Copies counts where a change has arrived.
type Copies struct {
	// Applied and Fsynced count replicas.
	Applied, Fsynced int
	// Local is whether the node's own AOF has it on disk.
	Local bool
}

// Copies reports where the changes up to a log offset are by now.
func (n *Node) Copies(offset int64) Copies {
	state := n.log.state()
	offset = max(offset, state.origin) // earlier changes are in the snapshot of that point
	c := Copies{Local: n.gate.fsynced.Load() >= offset}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.applied.Load() >= offset+state.shift {
			c.Applied++
		}
		if l.fsynced.Load() >= offset+state.shift {
			c.Fsynced++
		}
	}
	return c
}

// AwaitCopies waits until enough is content with the copies of a log offset, or
// ctx ends, and returns the last count. It fails with ErrDeposed unless the node
// is a primary throughout.
func (n *Node) AwaitCopies(ctx context.Context, offset int64, enough func(Copies) bool) (Copies, error) {
	tenure := n.gate.Tenure()
	for asked := false; ; asked = true {
		acked, fsynced := n.progress.next(), n.gate.fsyncMoved.next()
		copies := n.Copies(offset)
		if !leads(tenure) || tenure != n.gate.Tenure() {
			return Copies{}, ErrDeposed
		}
		if enough(copies) || ctx.Err() != nil {
			return copies, nil
		}
		if !asked {
			n.requestAcks()
		}
		select {
		case <-acked:
		case <-fsynced:
		case <-ctx.Done():
		case <-n.ctx.Done():
			return Copies{}, errClosed
		}
	}
}

// requestAcks adds to the stream, so it does nothing during a pause.
func (n *Node) requestAcks() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.primary && n.pauses.Load() == 0 && len(n.links) > 0 {
		n.log.appendControl("REPLCONF", "GETACK", "*")
	}
}
