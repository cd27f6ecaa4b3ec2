package server

import (
	"slices"
	"sync"
	"sync/atomic"
)

// MinSharedPushBytes is the size from which a message is worth PushShared.
const MinSharedPushBytes = chunkBytes

// maxPushBytes bounds the pushed messages waiting for a connection whose class
// has no hard output limit. Unlike replies, they cannot be paused.
const maxPushBytes = 256 << 20

// pushQueue holds pushed messages until the connection is between two replies.
type pushQueue struct {
	// copiedBytes is the queue's own memory, and sharedBytes that of the bodies in shared.
	copiedBytes, sharedBytes atomic.Int64

	mu sync.Mutex
	// shared goes out before messages. Only the connection's goroutine removes from it.
	shared   []sharedPush
	messages []byte
}

// sharedPush is the end of a big message, which other queues hold too, and all that precedes it.
type sharedPush struct{ before, body []byte }

func (q *pushQueue) sizeBytes() int64 { return q.copiedBytes.Load() + q.sharedBytes.Load() }

// Push sends whole, encoded messages that the client did not ask for. They leave
// in order, after the reply to any request now running and before the reply to
// the next. Push may be called from any goroutine, under any lock: it copies
// message and never waits. It reports false if the connection is dead, which it
// becomes by passing its output limit.
func (c *Conn) Push(message []byte) bool { return c.PushShared(message, nil) }

// PushShared is Push for a big message to many connections. It copies only head, and
// keeps body, which must never change.
func (c *Conn) PushShared(head, body []byte) bool {
	q := &c.pushes
	if c.outputLimit().HardBytes > 0 {
		c.enforceOutputLimit(len(head) + len(body))
	} else if q.sizeBytes() > maxPushBytes {
		c.expel(&c.server.events.outputLimit, "it left too many pushed messages unread")
	}
	if c.killed() || c.hijacked.Load() {
		return false
	}
	q.mu.Lock()
	q.messages = append(q.messages, head...)
	c.publishMemory(&q.copiedBytes, q.copiedBytes.Load()+int64(len(head)))
	if len(body) > 0 {
		q.shared, q.messages = append(q.shared, sharedPush{q.messages, body}), nil
		c.publishMemory(&q.sharedBytes, q.sharedBytes.Load()+int64(len(body)))
	}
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
	shared, messages := q.shared, q.messages
	q.shared, q.messages = nil, nil
	q.copiedBytes.Store(0)
	q.sharedBytes.Store(0)
	q.mu.Unlock()
	if c.killed() {
		return
	}
	for _, push := range shared {
		c.writer.Raw(push.before)
		c.writer.Raw(push.body)
	}
	c.writer.Raw(messages)
}

// passOnPushes is TakePushes for when no request is running. It copies no shared body,
// but sends each as the client reads it.
func (c *Conn) passOnPushes() {
	q := &c.pushes
	c.requests.And(^wantPushes)
	q.mu.Lock()
	shared, messages := slices.Clone(q.shared), q.messages
	q.messages = nil
	q.copiedBytes.Add(-int64(len(messages)))
	q.mu.Unlock()
	for i := range shared {
		c.writer.Raw(shared[i].before)
		if c.Flush() != nil || c.sendShared(shared[i].body) != nil {
			c.Kill()
			return
		}
		q.mu.Lock()
		q.copiedBytes.Add(-int64(len(shared[i].before)))
		q.shared[0], shared[i] = sharedPush{}, sharedPush{}
		q.shared = q.shared[1:]
		q.mu.Unlock()
	}
	c.writer.Raw(messages)
	q.reuse(messages)
}

// maxReusedPushBytes holds a burst of small messages, and is too little to count as a client's memory.
const maxReusedPushBytes = 4 << 10

// reuse takes back a buffer whose messages have been passed on.
func (q *pushQueue) reuse(buffer []byte) {
	if cap(buffer) == 0 || cap(buffer) > maxReusedPushBytes {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.messages == nil {
		q.messages = buffer[:0]
	}
}

// shrink gives up the buffer if it is empty.
func (q *pushQueue) shrink() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.messages) == 0 {
		q.messages = nil
	}
}

func (c *Conn) sendShared(body []byte) error {
	for piece := range slices.Chunk(body, chunkBytes) {
		c.pushes.mu.Lock()
		c.pushes.sharedBytes.Add(-int64(len(piece))) // send counts it towards the output limit again
		c.pushes.mu.Unlock()
		if err := c.send(piece, 0, nil); err != nil {
			return err
		}
		c.pacer.Check()
	}
	return nil
}

// sharedBodies counts the queues that hold each body.
type sharedBodies map[*byte]int64

func (b sharedBodies) count(q *pushQueue) {
	q.eachBody(func(body []byte) { b[&body[0]]++ })
}

// partOf returns a queue's part of the memory of its bodies. One that has come since the
// count may be anybody's, and is left to the next.
func (b sharedBodies) partOf(q *pushQueue) (sizeBytes int64) {
	q.eachBody(func(body []byte) {
		if holders := b[&body[0]]; holders > 0 {
			sizeBytes += int64(len(body)) / holders
		}
	})
	return sizeBytes
}

func (q *pushQueue) eachBody(visit func(body []byte)) {
	if q.sharedBytes.Load() == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, push := range q.shared {
		visit(push.body)
	}
}
