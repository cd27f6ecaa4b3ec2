package replication

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// maxAckBytes bounds anything that a replica sends once it syncs.
const maxAckBytes = 4 << 10

// ack is REPLCONF ACK applied [FACK fsynced] [HELD held], in replication
// offsets. What is left out is nothing.
type ack struct {
	applied, fsynced, held int64
}

func (a ack) appendTo(dst []byte) []byte {
	count := 3
	if a.fsynced != nothing {
		count += 2
	}
	if a.held != nothing {
		count += 2
	}
	dst = resp.AppendBulkString(resp.AppendArray(dst, count), "REPLCONF")
	dst = resp.AppendBulkInt(resp.AppendBulkString(dst, "ACK"), a.applied)
	if a.fsynced != nothing {
		dst = resp.AppendBulkInt(resp.AppendBulkString(dst, "FACK"), a.fsynced)
	}
	if a.held != nothing {
		dst = resp.AppendBulkInt(resp.AppendBulkString(dst, "HELD"), a.held)
	}
	return dst
}

func parseAck(args [][]byte) (a ack, ok bool) {
	if len(args) < 3 || !is(args[0], "REPLCONF") || !is(args[1], "ACK") {
		return a, false
	}
	a = ack{fsynced: nothing, held: nothing}
	a.applied, ok = resp.ParseInt(args[2])
	for rest := args[3:]; ok && len(rest) >= 2; rest = rest[2:] {
		switch {
		case is(rest[0], "HELD"):
			a.held, ok = resp.ParseInt(rest[1])
		case is(rest[0], "FACK"):
			a.fsynced, ok = resp.ParseInt(rest[1])
		}
	}
	return a, ok
}

func is(arg []byte, word string) bool {
	return len(arg) == len(word) && bytes.EqualFold(arg, []byte(word))
}

// listen takes in acknowledgements until the link ends.
func (l *link) listen(shift int64, firstAck chan<- struct{}) error {
	source := &ackSource{link: l}
	in := resp.NewReader(source)
	in.SetMaxBulkBytes(maxAckBytes)
	source.buffered = in.Buffered
	for {
		args, _, err := in.ReadCommand()
		if err != nil {
			return err
		}
		a, ok := parseAck(args)
		if !ok {
			continue // the newline of a replica that is loading, say
		}
		if end := l.node.log.End() + shift; max(a.applied, a.held) > end {
			return fmt.Errorf("the replica acknowledged offset %d, and the stream ends at %d", max(a.applied, a.held), end)
		}
		l.record(a, shift)
		if firstAck != nil {
			l.setState(ReplicaOnline)
			close(firstAck)
			firstAck = nil
		}
	}
}

func (l *link) record(a ack, shift int64) {
	if l.peer.nodeID != "" && a.held > l.held.Load() {
		l.node.gate.acknowledge(l.tenure, l.peer.nodeID, a.held-shift)
		l.held.Store(a.held)
	}
	l.applied.Store(max(a.applied, l.applied.Load()))
	l.fsynced.Store(max(a.fsynced, l.fsynced.Load()))
	l.acked.Store(l.node.clock())
	l.node.progress.notify()
}

// ackSource reads from a replica, within limits of time and size.
type ackSource struct {
	link     *link
	buffered func() int
	deadline lazyDeadline
}

func (s *ackSource) Read(p []byte) (int, error) {
	if s.buffered() > maxAckBytes {
		return 0, io.ErrShortBuffer
	}
	if l := s.link; !l.legacy {
		s.deadline.extend(l.node, l.conn.SetReadDeadline)
	}
	return s.link.conn.Read(p)
}

// lazyDeadline keeps a connection's deadline about one timeout ahead, without
// moving a timer for every packet.
type lazyDeadline struct {
	renewAt int64
}

func (d *lazyDeadline) extend(n *Node, set func(time.Time) error) (now int64) {
	const slack = int64(50 * time.Millisecond)
	if now = n.clock(); now >= d.renewAt {
		d.renewAt = now + slack
		_ = set(n.timeAt(d.renewAt).Add(n.settings.Load().Timeout))
	}
	return now
}
