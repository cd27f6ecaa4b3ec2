package replication

import (
	"context"
	"errors"
)

// Source is a primary to follow.
type Source struct {
	// Addr is its host and port.
	Addr string
	// Token, in a cluster, must equal the one that the primary was promoted
	// with. So neither a stranger at that address nor a primary that has
	// restarted empty can replace this node's data.
	Token string
	// NodeID, in a cluster, is this node's: the name that it acknowledges in.
	NodeID string
}

var errRoleChanged = errors.New("this node's role has changed")

// Promote makes the node a primary, after applying all that it has received.
// Cluster replicas must present token. On a primary it only changes the token.
func (n *Node) Promote(token string) {
	n.roleMu.Lock()
	defer n.roleMu.Unlock()
	n.promoteLocked(token)
}

func (n *Node) promoteLocked(token string) {
	if n.gate.leads() {
		n.update(func() { n.token = token })
		return
	}
	if u := n.stopUpstream(); u != nil {
		<-u.done
	}
	n.finishApplying()
	n.dropLinks(errRoleChanged, anyLink) // their acknowledgements belong to the tenure that ends
	n.log.own()
	n.gate.promote()
	n.store.SetPrimary(true)
	n.update(func() {
		n.primary, n.token, n.upstream = true, token, nil
		n.emptied, n.damaged = false, false
	})
	n.onRole("")
	p := n.log.Position()
	n.logger.Info("now a primary", "replid", p.ID, "offset", p.Offset)
}

// Follow makes the node a replica of source, and returns at once. It keeps
// trying until another role change. It reports false, and does nothing, if the
// node is following source already.
func (n *Node) Follow(source Source) bool {
	n.roleMu.Lock()
	defer n.roleMu.Unlock()
	n.mu.Lock()
	same := n.upstream != nil && n.upstream.source == source && n.upstream.ctx.Err() == nil
	n.mu.Unlock()
	if !same {
		n.followLocked(source, nil)
	}
	return !same
}

func (n *Node) followLocked(source Source, takeover chan<- error) {
	n.deposeLocked()
	previous := n.stopUpstream()
	if n.ctx.Err() != nil {
		return
	}
	u := &upstream{node: n, source: source, takeover: takeover, done: make(chan struct{})}
	u.ctx, u.stop = context.WithCancel(n.ctx)
	n.update(func() { n.upstream = u })
	n.onRole(source.Addr)
	n.logger.Info("now a replica", "primary", source.Addr)
	n.workers.Go(func() {
		defer close(u.done)
		if previous != nil {
			<-previous.done
		}
		if n.endOwnWrites(u.ctx) == nil {
			n.log.disown()
			u.run()
		}
	})
}

// endOwnWrites waits for the writes that were admitted while this node was the primary.
// They belong to its own history, so they must be logged before another's is.
func (n *Node) endOwnWrites(ctx context.Context) error {
	if !n.log.state().owned {
		return nil
	}
	return n.withoutReaders(func() error { return n.awaitWriters(ctx) })
}

// Settle waits until the data of a deposed or fenced node has stopped changing: its own
// writes have ended, and all that it received is applied. Promote then has no wait.
func (n *Node) Settle(ctx context.Context) error {
	n.mu.Lock()
	u := n.upstream
	n.mu.Unlock()
	if u != nil {
		select {
		case <-u.done:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if err := n.endOwnWrites(ctx); err != nil {
		return err
	}
	return n.awaitApplied(ctx)
}

// SetHistoryPrefix makes the ids of the histories that this node writes start with
// prefix, which is at most 24 hexadecimal digits, and keeps the log on so that all its
// data has such an id. Call it before Promote; it lasts until the node is deposed. A
// primary whose id does not start so begins a new history.
func (n *Node) SetHistoryPrefix(prefix string) {
	n.roleMu.Lock()
	defer n.roleMu.Unlock()
	n.log.setIDPrefix(prefix, n.gate.leads())
}

// Fence stops a replica from receiving and acknowledging, and returns at once.
// Status.Received then covers all that it has acknowledged, and that is still
// applied. Follow or Promote ends the fence.
func (n *Node) Fence() {
	n.roleMu.Lock()
	defer n.roleMu.Unlock()
	n.stopUpstream()
}

func (n *Node) stopUpstream() (u *upstream) {
	n.update(func() {
		if u = n.upstream; u != nil {
			u.stop()
		}
	})
	return u
}

// Depose makes a primary idle. Replies that are safe by now still leave; the
// others fail, now or when they reach the Gate.
func (n *Node) Depose() {
	n.roleMu.Lock()
	defer n.roleMu.Unlock()
	n.deposeLocked()
}

func (n *Node) deposeLocked() {
	if !n.gate.leads() {
		return
	}
	// Writes are refused before the tenure ends, so that none runs under the next.
	n.update(func() { n.primary, n.token = false, "" })
	n.gate.depose()
	n.log.setIDPrefix("", false)
	n.store.SetPrimary(false)
	n.dropLinks(errRoleChanged, anyLink)
}

// Reconnect drops a replica's link to its primary, and reports whether there
// was one. The replica connects again by itself.
func (n *Node) Reconnect() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.upstream == nil || n.upstream.stateLocked() != LinkUp {
		return false
	}
	n.upstream.hangUp(errors.New("the link was closed on request"))
	return true
}
