package server

import (
	"sync"
	"sync/atomic"
)

// maxPushBytes bounds the pushed messages waiting for a connection whose class
// has no hard output limit. Unlike replies, they cannot be paused.
const maxPushBytes = 256 << 20

// pushQueue holds pushed messages until the connection is between two replies.
type pushQueue struct {
	size atomic.Int64

	mu       sync.Mutex
	messages []byte
}

// Push sends whole, encoded messages that the client did not ask for. They leave
// in order, after the reply to any request now running and before the reply to
// the next. Push may be called from any goroutine, under any lock: it copies
// message and never waits. It reports false if the connection is dead, which it
// becomes by passing its output limit.
func (c *Conn) Push(message []byte) bool {
	q := &c.pushes
	if c.outputLimit().HardBytes > 0 {
		c.enforceOutputLimit(len(message))
	} else if q.size.Load() > maxPushBytes {
		c.expel(&c.server.events.outputLimit, "it left too many pushed messages unread")
	}
	if c.killed() || c.hijacked.Load() {
		return false
	}
	q.mu.Lock()
	q.messages = append(q.messages, message...)
	c.publishMemory(&q.size, int64(len(q.messages)))
	q.mu.Unlock()
	c.request(wantPushes)
	return true
}

// TakePushes writes the messages pushed so far to the Writer. A request calls it
// to put them ahead of its own reply, as UNSUBSCRIBE must.
func (c *Conn) TakePushes() {
	q := &c.pushes
	c.requests.And(^wantPushes)
	q.mu.Lock()
	messages := q.messages
	q.messages = nil
	q.size.Store(0)
	q.mu.Unlock()
	c.writer.Raw(messages)
}
