package server

import (
	"errors"
	"time"
)

// ErrTimeout says that Wait ran out of time.
var ErrTimeout = errors.New("wait timed out")

// Wait parks a blocking command until it receives from ready, and then returns
// nil. It sends the replies so far first, and pushed messages meanwhile, so no
// reply may be half written. It returns ErrTimeout after timeout, unless that is
// zero. Any other error means that the connection is over: the client has hung
// up, or it was killed.
func (c *Conn) Wait(ready <-chan struct{}, timeout time.Duration) error {
	c.waiting.Store(true)
	defer c.waiting.Store(false)
	if err := c.Flush(); err != nil {
		return err
	}
	hungUp := false
	err := c.await(ready, timeout, func() bool {
		if c.requests.Load()&wantPushes != 0 {
			c.passOnPushes()
			_ = c.Flush()
			c.transport.signalInput(true) // the flush may have waited, and turned it off
		}
		hungUp = c.inputErr != nil
		return hungUp
	})
	if hungUp {
		c.CloseAfterReply()
		return ErrClosed
	}
	return err
}

// await reads ahead until it receives from ready or satisfied returns true.
func (c *Conn) await(ready <-chan struct{}, timeout time.Duration, satisfied func() bool) error {
	var expired <-chan time.Time
	if timeout > 0 {
		timer := time.NewTimer(timeout)
		defer timer.Stop()
		expired = timer.C
	}
	c.transport.signalInput(true)
	defer c.transport.signalInput(false)
	defer c.signal() // a wake-up taken here may have been meant for the caller
	for {
		c.publishBuffers()
		if c.killed() {
			return ErrClosed
		}
		if satisfied() {
			return nil
		}
		select {
		case <-ready:
			return nil
		case <-expired:
			return ErrTimeout
		case <-c.wake:
			if !c.readInto(&c.ahead, 0) {
				c.signal()
			}
			c.enforceQueryLimit()
		}
	}
}
