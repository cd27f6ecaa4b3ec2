package bus

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// Stream describes an open connection to another node.
type Stream struct {
	Node topology.NodeID
	Kind Kind
	// Dialled says that this node opened it.
	Dialled bool
	Opened  time.Time
	// QueuedBytes of messages wait to be written to it.
	QueuedBytes int
}

// list makes a connection one of the Streams until it is closed.
func (b *Bus) list(conn *Conn, kind Kind, dialled bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.streams[conn] = Stream{Node: conn.Peer.Node, Kind: kind, Dialled: dialled, Opened: time.Now()}
	context.AfterFunc(conn.ctx, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.streams, conn)
	})
}

// Streams returns the open connections, oldest first.
func (b *Bus) Streams() []Stream {
	b.mu.Lock()
	defer b.mu.Unlock()
	streams := slices.SortedFunc(maps.Values(b.streams), func(a, b Stream) int { return a.Opened.Compare(b.Opened) })
	for i, s := range streams {
		if l := b.links[linkKey{s.Node, s.Kind}]; l != nil && s.Dialled {
			l.mu.Lock()
			streams[i].QueuedBytes = l.queuedBytes
			l.mu.Unlock()
		}
	}
	return streams
}
