package server

import (
	"errors"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	chunkBytes = 64 << 10
	// spillWindowBytes of a deferred reply may be queued before its producer waits.
	spillWindowBytes = 2 * chunkBytes
	// chunksPerWrite bounds the chunks in one system call.
	chunksPerWrite = 4
)

// Flush drains deferred replies and sends everything written so far. It blocks
// only if the client has left a great deal unread. After an error the connection
// is dead.
func (c *Conn) Flush() error {
	err := c.writer.Drain()
	if errors.Is(err, resp.ErrOverLimit) {
		c.expel(&c.server.events.outputLimit, "one of its replies passed client-output-buffer-limit, or the limit on all clients' memory")
	}
	if err == nil && c.writer.Len() > 0 {
		window := min(pauseBytes, c.memoryLimitBytes()/4)
		if c.outputLimit().HardBytes > 0 {
			window = math.MaxInt64
		}
		err = c.send(c.writer.Bytes(), window, nil)
	}
	c.writer.Reset()
	c.stallDebt = 0
	if err != nil {
		c.Kill()
	}
	return err
}

// spillSink takes the pieces of deferred replies.
type spillSink struct{ c *Conn }

func (s spillSink) Write(p []byte) (int, error) {
	c := s.c
	if err := c.send(p, spillWindowBytes, &c.stallDebt); err != nil {
		c.Kill()
		return 0, err
	}
	c.pacer.Check()
	return len(p), nil
}

// send writes p or queues it, waiting whenever more than window bytes are
// queued. If debt is not nil, the waiting counts towards the stall limit.
func (c *Conn) send(p []byte, window int64, debt *time.Duration) error {
	if c.killed() {
		return ErrClosed
	}
	if err := c.session.BeforeSend(); err != nil {
		return err
	}
	for len(p) > 0 {
		piece := p[:min(len(p), 2*chunkBytes)]
		p = p[len(piece):]
		if err := c.sendPiece(piece); err != nil {
			return err
		}
		if debt != nil {
			*debt = max(0, *debt-time.Duration(len(piece))*time.Second/chunkBytes)
		}
		if c.sender.queued.Load() > window {
			if err := c.awaitRoom(window, debt); err != nil {
				return err
			}
		}
		if len(p) > 0 {
			c.pacer.Check()
		}
	}
	return nil
}

func (c *Conn) sendPiece(p []byte) error {
	if c.sender.queued.Load() == 0 {
		n, err := c.transport.write(p)
		c.countTraffic(&c.meter.bytesOut, n)
		if err != nil || n == len(p) {
			return err
		}
		p = p[n:]
	}
	if c.enforceOutputLimit(len(p)); c.killed() {
		return ErrClosed
	}
	c.enqueue(p)
	return nil
}

// awaitRoom waits for the client to read. It takes in the client's requests
// meanwhile, since a client may not read until it has sent them all.
func (c *Conn) awaitRoom(window int64, debt *time.Duration) error {
	c.working.Store(false)
	defer c.working.Store(true)
	c.stallsView.Store(debt != nil)
	defer c.stallsView.Store(false)
	hasRoom := func() bool { return c.sender.queued.Load() <= window }
	limit := c.server.limits.Load().ReplyStallTimeout
	if debt == nil || limit == 0 {
		return c.await(nil, 0, hasRoom)
	}
	start := time.Now()
	err := c.await(nil, max(limit-*debt, 1), hasRoom)
	*debt += time.Since(start)
	if errors.Is(err, ErrTimeout) {
		c.expel(&c.server.events.stalled, "it read a big reply too slowly for reply-stall-timeout")
		return ErrClosed
	}
	return err
}

// finishSending waits for the queue to empty, and reports whether it did.
func (c *Conn) finishSending() bool {
	if c.sender.queued.Load() > 0 {
		patience := time.NewTimer(lingerTimeout)
		defer patience.Stop()
		for left := c.sender.queued.Load(); left > 0 && !c.killed(); {
			select {
			case <-c.wake:
			case <-patience.C:
				c.Kill()
			}
			if now := c.sender.queued.Load(); now < left {
				left = now
				patience.Reset(lingerTimeout)
			}
		}
	}
	return !c.killed()
}

// sender holds the output that the socket would not take at once. A goroutine
// writes it, and lives only while there is some.
type sender struct {
	queued  atomic.Int64 // bytes, those being written included
	running sync.WaitGroup

	mu     sync.Mutex
	chunks []*chunk
	active bool
}

type chunk struct {
	length int
	data   [chunkBytes]byte
}

var chunkPool = sync.Pool{New: func() any { return new(chunk) }}

func (c *Conn) enqueue(p []byte) {
	s := &c.sender
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queued.Add(int64(len(p)))
	c.server.memory.grow(int64(len(p)))
	for len(p) > 0 {
		if len(s.chunks) == 0 || s.chunks[len(s.chunks)-1].length == chunkBytes {
			s.chunks = append(s.chunks, chunkPool.Get().(*chunk))
		}
		last := s.chunks[len(s.chunks)-1]
		n := copy(last.data[last.length:], p)
		last.length += n
		p = p[n:]
	}
	if !s.active {
		s.active = true
		s.running.Go(c.writeQueue)
	}
}

// take moves the oldest chunks to batch. Finding none ends the goroutine's turn.
func (s *sender) take(batch []*chunk) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := copy(batch, s.chunks)
	clear(s.chunks[:n])
	s.chunks, s.active = s.chunks[n:], n > 0
	return n
}

func (c *Conn) writeQueue() {
	var batch [chunksPerWrite]*chunk
	var pieces [chunksPerWrite][]byte
	for n := c.sender.take(batch[:]); n > 0; n = c.sender.take(batch[:]) {
		for i, chunk := range batch[:n] {
			pieces[i] = chunk.data[:chunk.length]
		}
		buffers := net.Buffers(pieces[:n])
		written, err := buffers.WriteTo(c.stream)
		if err != nil {
			c.Kill()
			return
		}
		for _, chunk := range batch[:n] {
			chunk.length = 0
			chunkPool.Put(chunk)
		}
		c.countTraffic(&c.meter.bytesOut, int(written))
		c.sender.queued.Add(-written)
		c.signal()
	}
}
