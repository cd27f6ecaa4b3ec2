package replication

import (
	"context"
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
)

// Copies counts where a change has arrived.
type Copies struct {
	// Of the replicas that are online and acknowledge, so many have applied it and
	// so many have it on disk.
	Online, Applied, Fsynced int
	// Local is whether the node's own AOF has it on disk.
	Local bool
}

// Copies reports where the changes up to a log offset are by now.
func (n *Node) Copies(offset int64) Copies {
	state := n.log.state()
	offset = max(offset, state.origin) // earlier changes are in the snapshot of that point
	c := Copies{Local: n.gate.files().Synced >= offset}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.state == ReplicaOnline && !l.legacy {
			c.Online++
		}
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
		if !holdings.Leads(tenure) || tenure != n.gate.Tenure() {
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

// Drain is for a primary that is about to stop, with its writes paused. It waits
// until the online replicas have applied everything, and reports whether they
// did before ctx ended. It also puts pings off for a while, so that the replicas
// do not get ahead of a last snapshot and can resume from it.
func (n *Node) Drain(ctx context.Context) bool {
	s := n.settings.Load()
	n.update(func() { n.lastPing = time.Now().Add(max(0, s.Timeout/2-s.PingPeriod)) })
	all := func(c Copies) bool { return c.Applied >= c.Online }
	copies, err := n.AwaitCopies(ctx, n.log.End(), all)
	return err != nil || all(copies)
}

// requestAcks adds to the stream, so it does nothing during a pause.
func (n *Node) requestAcks() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.primary && n.pauses.Load() == 0 && len(n.links) > 0 {
		n.log.appendControl("REPLCONF", "GETACK", "*")
	}
}
