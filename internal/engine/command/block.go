package command

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const errUnblocked = "UNBLOCKED client unblocked via CLIENT UNBLOCK"

// blockRequest is what a handler asked for with Block.
type blockRequest struct {
	wanted bool
	// waited says that the call has been blocked, and is running again.
	waited    bool
	kind      value.Kind
	keys      [][]byte
	needs     []keyspace.StreamNeed
	timeout   time.Duration
	onTimeout func(*resp.Writer)
	// retryAfter, unless zero, is when to run again though no key has changed.
	retryAfter time.Duration
}

// wait is a blocked client.
type wait struct {
	// waiter is nil unless the client waits for keys.
	waiter *keyspace.Waiter
	wake   func()
	// tenure is that of the latest attempt, on which a timeout's reply rests.
	tenure uint64
	// interruption is set by Unblock.
	interruption atomic.Int32
}

const (
	asTimeout = iota + 1
	asError
)

// CanBlock reports whether Block would wait. Inside a transaction or script, or
// in a replay, it does not.
func (c *Call) CanBlock() bool { return c.Parent == nil && !c.Client.Replays() }

// Retried reports whether the handler is running again after Block.
func (c *Call) Retried() bool { return c.block.waited }

// Block takes the place of a reply when there is nothing to serve yet. The
// handler runs again, in order of arrival, once one of keys holds a value of kind.
// After timeout, unless that is zero, onTimeout writes the reply.
func (c *Call) Block(kind value.Kind, keys [][]byte, timeout time.Duration, onTimeout func(*resp.Writer)) {
	if !c.CanBlock() {
		onTimeout(c.Out)
		return
	}
	c.block = blockRequest{wanted: true, waited: c.block.waited, kind: kind, keys: keys, timeout: timeout, onTimeout: onTimeout}
}

// BlockOnStreams is Block for a reader of streams, with what it waits for in each.
func (c *Call) BlockOnStreams(keys [][]byte, needs []keyspace.StreamNeed, timeout time.Duration, onTimeout func(*resp.Writer)) {
	c.Block(value.KindStream, keys, timeout, onTimeout)
	c.block.needs = needs
}

// RetryAfter follows Block, for a handler that the passing of time may give something to serve.
func (c *Call) RetryAfter(delay time.Duration) { c.block.retryAfter = delay }

// standBy joins the queues of the keys, or keeps the places that w has there.
func (cl *Client) standBy(c *Call, w *wait, tenure uint64) {
	if w != nil {
		w.tenure = tenure
		cl.tx.PassTurns(w.waiter)
	} else {
		waiter := cl.tx.Enqueue(c.block.kind, c.block.keys, c.block.needs...)
		cl.wait.Store(&wait{waiter: waiter, wake: waiter.Wake, tenure: tenure})
	}
}

// awaitKeys repeats a blocked call until it has a reply or the client is gone.
func (cl *Client) awaitKeys(c *Call, argBytes int) {
	w, request := cl.wait.Load(), c.block
	cl.dispatcher.countBlocked(1, request.timeout)
	defer func() {
		cl.tx.Dequeue(w.waiter)
		cl.wait.Store(nil)
		cl.dispatcher.countBlocked(-1, request.timeout)
	}()
	c.block.waited, cl.plan.Woken = true, true
	deadline := time.Now().Add(request.timeout)
	for {
		var remaining time.Duration
		if request.timeout > 0 {
			remaining = max(time.Until(deadline), 1)
		}
		retries := c.block.retryAfter > 0 && (remaining == 0 || c.block.retryAfter < remaining)
		if retries {
			remaining = c.block.retryAfter
		}
		err := cl.Conn.Wait(w.waiter.Woken(), remaining)
		if retries && errors.Is(err, server.ErrTimeout) {
			err = nil
		}
		cl.lastEnd = 0
		switch interruption := w.interruption.Load(); {
		case err != nil && !errors.Is(err, server.ErrTimeout):
		case interruption == asError:
			c.Out.Error(errUnblocked)
			cl.batch.add(c.Spec.stats, 0, true)
		case err != nil || interruption == asTimeout:
			cl.dependOn(w.tenure)
			request.onTimeout(c.Out)
			cl.batch.add(c.Spec.stats, 0, false)
		case !cl.attempt(c, argBytes, w):
			continue
		}
		return
	}
}

// Await blocks the client, which must hold no keys, until work returns. The context
// of work ends after timeout, unless that is zero, and on Unblock. Await reports
// false if it has replied with an error, or the client is gone.
func (c *Call) Await(timeout time.Duration, work func(context.Context)) bool {
	cl := c.Client
	ctx, cancel := context.WithCancel(context.Background())
	w, done := &wait{wake: cancel}, make(chan struct{})
	cl.wait.Store(w)
	cl.dispatcher.countBlocked(1, timeout)
	go func() {
		defer close(done)
		work(ctx)
	}()
	err := cl.Conn.Wait(done, timeout)
	cancel()
	<-done
	cl.wait.Store(nil)
	cl.dispatcher.countBlocked(-1, timeout)
	if err != nil && !errors.Is(err, server.ErrTimeout) {
		return false
	}
	if w.interruption.Load() == asError {
		c.Out.Error(errUnblocked)
		return false
	}
	return true
}

// Unblock ends the client's wait, as by a timeout or with an error, and
// reports whether it was waiting. Any goroutine may call it.
func (cl *Client) Unblock(withError bool) bool {
	interruption := int32(asTimeout)
	if withError {
		interruption = asError
	}
	w := cl.wait.Load()
	if w == nil || !w.interruption.CompareAndSwap(0, interruption) {
		return false
	}
	w.wake()
	return true
}
