package replication

import (
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
)

var (
	errNewHistory = errors.New("the replica must reconnect to learn the new replication id")
	// errStillRequired keeps a copy that may be the last from being replaced.
	errStillRequired = errors.New("NOMASTERLINK this replica needs a full sync, and must leave the in-sync set first")
)

// Request is a SYNC or a PSYNC.
type Request struct {
	Peer Peer
	// Legacy marks SYNC, which has no position and is never acknowledged.
	Legacy bool
	// ID and Next are the history that the replica has, and the first byte of it that it lacks.
	ID   string
	Next int64
}

// link is the primary's end of a connection to one replica.
type link struct {
	node   *Node
	peer   Peer
	legacy bool
	tenure uint64
	// told is the history whose id the replica was given when it connected.
	told fork
	conn net.Conn
	ctx  context.Context
	drop context.CancelCauseFunc

	state ReplicaState // guarded by node.mu
	// The replica's latest word, in replication offsets.
	applied, fsynced, held atomic.Int64
	acked                  atomic.Int64 // by node.clock
}

// CheckSync returns the error reply, if any, with which Serve would turn a request down.
func (n *Node) CheckSync(r Request) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.checkSyncLocked(r)
}

func (n *Node) checkSyncLocked(r Request) error {
	p := r.Peer
	switch {
	case n.ctx.Err() != nil:
		return errors.New("NOMASTERLINK Can't SYNC while shutting down")
	case n.failover != nil:
		return errors.New("NOMASTERLINK Can't SYNC while failing over")
	case p.functionsOnly && p.sluice:
		return errors.New("ERR a replica cannot do with a filtered snapshot")
	case p.nodeID == "" && !n.primary && !n.linkUpLocked():
		return errors.New("NOMASTERLINK Can't SYNC while not connected with my master")
	case p.nodeID == "":
		return nil
	case !hmac.Equal([]byte(p.proof), []byte(prove(n.settings.Load().Secret, p.nodeID, p.token))):
		return errors.New("NOPERM the replica has another cluster-secret")
	case !n.primary || p.token != n.token || p.token == "":
		return errors.New("NOMASTERLINK this node is not the primary that the replica expects")
	}
	return nil
}

// Serve feeds a replica until the link ends, then closes conn.
func (n *Node) Serve(conn net.Conn, r Request) {
	defer conn.Close()
	l, err := n.attach(conn, r)
	if err != nil {
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		fmt.Fprintf(conn, "-%s\r\n", err)
		return
	}
	defer n.workers.Done()
	defer context.AfterFunc(l.ctx, func() { conn.Close() })()
	l.drop(l.serve(r))
	n.update(func() { n.links = slices.DeleteFunc(n.links, func(other *link) bool { return other == l }) })
	if cause := context.Cause(l.ctx); !errors.Is(cause, errSnapshotSent) {
		n.logger.Info("link to a replica ended", "replica", conn.RemoteAddr(), "cause", cause)
	}
}

// attach lists the link before it reads the log's id, so that whatever changes
// the id afterwards also drops the link.
func (n *Node) attach(conn net.Conn, r Request) (l *link, err error) {
	n.update(func() {
		if err = n.checkSyncLocked(r); err != nil {
			return
		}
		l = &link{node: n, peer: r.Peer, legacy: r.Legacy, tenure: n.gate.Tenure(), conn: conn, state: ReplicaWaiting}
		l.ctx, l.drop = context.WithCancelCause(n.ctx)
		if l.peer.ip == "" {
			l.peer.ip, _, _ = net.SplitHostPort(conn.RemoteAddr().String())
		}
		l.applied.Store(nothing)
		l.fsynced.Store(nothing)
		l.held.Store(nothing)
		l.acked.Store(n.clock())
		n.dropLinksLocked(errors.New("the replica has connected again"), func(old *link) bool {
			return old.peer.nodeID != "" && old.peer.nodeID == l.peer.nodeID
		})
		n.links = append(n.links, l)
		n.workers.Add(1)
	})
	return l, err
}

func anyLink(*link) bool { return true }

func (n *Node) dropLinks(cause error, match func(*link) bool) {
	n.update(func() { n.dropLinksLocked(cause, match) })
}

func (n *Node) dropLinksLocked(cause error, match func(*link) bool) {
	n.links = slices.DeleteFunc(n.links, func(l *link) bool {
		if !match(l) {
			return false
		}
		l.drop(cause)
		return true
	})
}

func (l *link) serve(r Request) (err error) {
	reader, err := l.resume(r)
	awaitAck := false
	if reader == nil && err == nil {
		if l.node.refuseFullSync(l.peer.nodeID) {
			fmt.Fprintf(l, "-%s\r\n", errStillRequired)
			return errStillRequired
		}
		reader, awaitAck, err = l.fullSync()
	}
	if reader != nil {
		defer reader.Close()
	}
	if err != nil {
		return err
	}
	l.acked.Store(l.node.clock())
	if l.legacy {
		l.setState(ReplicaOnline)
	}
	firstAck := make(chan struct{})
	var listener sync.WaitGroup
	listener.Go(func() { l.drop(l.listen(reader.shift, firstAck)) })
	defer func() {
		l.drop(err)
		listener.Wait()
	}()
	if awaitAck {
		// The replica finds the end mark only if nothing follows it.
		select {
		case <-firstAck:
		case <-l.ctx.Done():
		}
	}
	return l.stream(reader)
}

// resume returns a reader if a partial resync is possible.
func (l *link) resume(r Request) (*Reader, error) {
	n := l.node
	if r.Legacy || r.ID == "?" || l.peer.snapshotOnly {
		return nil, nil
	}
	reader, told, err := n.log.resume(r.ID, r.Next-1, l.peer)
	if err != nil {
		n.counters.refusedPartialSyncs.Add(1)
		n.logger.Info("a partial resync is not possible", "replica", l.conn.RemoteAddr(), "cause", err)
		return nil, nil
	}
	n.counters.partialSyncs.Add(1)
	n.logger.Info("partial resync", "replica", l.conn.RemoteAddr(), "bytes", n.log.End()-reader.Offset())
	l.told = told
	l.setState(ReplicaOnline)
	reply := "+CONTINUE\r\n"
	if l.peer.renames {
		reply = "+CONTINUE " + told.id + "\r\n"
	}
	_, err = io.WriteString(l, reply)
	return reader, err
}

// stream sends the log. A replica that acknowledges may stop reading for as long
// as it likes, as Redis does while it loads: its silence is what times out.
func (l *link) stream(reader *Reader) error {
	_ = l.conn.SetWriteDeadline(time.Time{})
	send := l.send
	if l.legacy {
		send = l.Write
	}
	var pacer pace.Pacer
	for {
		p, err := reader.Poll()
		if err != nil {
			return err
		}
		if f := reader.fork; f.serial > l.told.serial && !l.legacy && (!f.marked || !l.peer.readsMarkers) {
			return errNewHistory
		}
		if len(p) > 0 {
			if _, err := send(p); err != nil {
				return err
			}
			pacer.Steps(len(p) >> 10)
			continue
		}
		pacer = pace.Pacer{}
		select {
		case <-reader.Ready():
			// Clients that are ready to run go first, and share this packet.
			runtime.Gosched()
		case <-l.ctx.Done():
			return nil
		}
	}
}

// send checks for a drop first, so that nothing logged after one is sent.
func (l *link) send(p []byte) (int, error) {
	if l.ctx.Err() != nil {
		return 0, context.Cause(l.ctx)
	}
	n, err := l.conn.Write(p)
	l.node.counters.bytesOut.Add(int64(n))
	return n, err
}

// Write sends p, and fails if the replica stops taking bytes.
func (l *link) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, chunkBytes) {
		_ = l.conn.SetWriteDeadline(time.Now().Add(l.node.settings.Load().Timeout))
		n, err := l.send(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (l *link) setState(state ReplicaState) {
	l.node.update(func() { l.state = state })
}

func (l *link) silence() time.Duration { return time.Duration(l.node.clock() - l.acked.Load()) }

func (l *link) describeLocked() Replica {
	return Replica{
		NodeID: l.peer.nodeID, IP: l.peer.ip, Port: l.peer.port, State: l.state,
		Held: l.held.Load(), Applied: l.applied.Load(), Silence: l.silence(),
	}
}
