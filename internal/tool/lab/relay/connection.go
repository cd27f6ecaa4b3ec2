package relay

import (
	"bytes"
	"context"
	"net"
	"time"
)

// A link has at most this much on its way, like the buffers of a real connection.
const (
	chunkBytes     = 32 << 10
	chunksInFlight = 64
)

// connection is one node's call to another.
type connection struct {
	link  Link
	reset context.CancelFunc
}

// chunk has no data if it marks the end of the stream.
type chunk struct {
	data []byte
	sent time.Time
}

func (r *Relay) carry(caller *net.TCPConn, link Link) {
	ctx, reset := context.WithCancel(context.Background())
	defer reset()
	c := &connection{link, reset}
	r.mu.Lock()
	r.conns[c] = true
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.conns, c)
	}()

	// A call that is given up while the link is cut never arrives.
	calling, hungUp := context.WithCancel(ctx)
	requests := r.receive(ctx, caller, hungUp)
	back := Link{link.To, link.From}
	if !r.awaitOpen(calling, link) || !r.awaitOpen(calling, back) {
		return
	}
	callee, err := Dial(ctx, caller.LocalAddr().String())
	if err != nil {
		return
	}
	defer callee.Close()
	replies := r.receive(ctx, callee, func() {})
	context.AfterFunc(ctx, func() {
		caller.Close()
		callee.Close()
	})
	r.running.Go(func() {
		defer reset()
		r.deliver(ctx, replies, back, caller)
	})
	r.deliver(ctx, requests, link, callee)
}

// receive reads a stream until it ends, which it also tells to ended.
func (r *Relay) receive(ctx context.Context, source net.Conn, ended func()) <-chan chunk {
	chunks := make(chan chunk, chunksInFlight)
	r.running.Go(func() {
		buffer := make([]byte, chunkBytes)
		for {
			n, _ := source.Read(buffer) // on a socket, nothing is read only with an error
			if n == 0 {
				ended()
			}
			select {
			case chunks <- chunk{bytes.Clone(buffer[:n]), time.Now()}:
			case <-ctx.Done():
				return
			}
			if n == 0 {
				return
			}
		}
	})
	return chunks
}

// deliver returns when the end of the stream has crossed the link.
func (r *Relay) deliver(ctx context.Context, chunks <-chan chunk, link Link, destination net.Conn) {
	for {
		select {
		case next := <-chunks:
			if !r.awaitArrival(ctx, link, next.sent) || len(next.data) == 0 {
				return
			}
			// If this fails, the other direction brings the news in its own time.
			_, _ = destination.Write(next.data)
		case <-ctx.Done():
			return
		}
	}
}

func (r *Relay) awaitOpen(ctx context.Context, link Link) bool {
	return r.awaitArrival(ctx, link, time.Time{})
}

// awaitArrival waits until what was sent at some time has crossed a link.
func (r *Relay) awaitArrival(ctx context.Context, link Link, sent time.Time) bool {
	for {
		fault, changed := r.faultOf(link)
		var arrival <-chan time.Time
		if !fault.Cut {
			left := time.Until(sent.Add(fault.Delay))
			if left <= 0 {
				return true
			}
			arrival = time.After(left)
		}
		select {
		case <-arrival:
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
