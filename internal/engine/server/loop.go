package server

import (
	"bytes"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// flushBytes of replies are sent even in the middle of a batch.
	flushBytes = 64 << 10
	// stepsPerArg is the work that the pacer is told of for each argument of a request.
	stepsPerArg = 4
)

// transport is a socket that never blocks.
type transport interface {
	// run calls Conn.step until it reports the end, parking between calls until
	// input arrives or the connection is interrupted.
	run()
	// read reports drained if another read would find nothing.
	read(p []byte) (n int, drained bool, err error)
	// write sends what the socket takes at once, which may be nothing.
	write(p []byte) (int, error)
	// signalInput makes arriving input call Conn.signal, or stops that.
	signalInput(on bool)
}

// step runs the requests that have arrived and sends their replies. It reports
// whether the request loop is over.
func (c *Conn) step() (over bool) {
	c.working.Store(true)
	for {
		drained := c.fill()
		c.runBuffered()
		if c.ahead.Len() > 0 && !c.over() {
			continue
		}
		if !drained && c.inputErr == nil && !c.over() {
			continue
		}
		_ = c.Flush() // a failure has killed the connection
		if c.requests.Load() != 0 {
			c.attend()
			_ = c.Flush()
		}
		if c.ahead.Len() == 0 || c.over() { // a flush that waited has read ahead
			break
		}
	}
	c.working.Store(false)
	c.publishBuffers()
	c.pacer = pace.Pacer{}
	return c.over() || c.inputErr != nil
}

func (c *Conn) over() bool { return c.finished || c.killed() }

// fill adds some input to the buffer, and reports whether that was all there is.
func (c *Conn) fill() (drained bool) {
	if c.parser.Want() >= hugeRequestBytes/2 {
		c.mapIfHuge()
	}
	if c.ahead.Len() == 0 {
		return c.readInto(&c.input, c.parser.Want())
	}
	space := c.input.Space(c.parser.Want())
	n := copy(space[:min(len(space), flushBytes)], c.ahead.Unread())
	c.input.Commit(n)
	c.ahead.Consume(n)
	return false
}

func (c *Conn) readInto(buffer *resp.Buffer, want int) (drained bool) {
	if c.inputErr != nil {
		return true
	}
	var n int
	if buffer.Cap() > 0 {
		n, drained, c.inputErr = c.transport.read(buffer.Space(want))
	} else if n, drained, c.inputErr = c.transport.read(c.probe[:]); n > 0 {
		copy(buffer.Space(0), c.probe[:n])
	}
	buffer.Commit(n)
	c.countTraffic(&c.meter.bytesIn, n)
	if !drained {
		c.pacer.Check()
	}
	return drained || c.inputErr != nil
}

func (c *Conn) runBuffered() {
	c.parser.MaxBulkBytes = c.server.limits.Load().MaxBulkBytes
	c.writer.SetLimit(c.replyLimitBytes())
	for c.readyForRequest() {
		request := c.input.Unread()
		args, length, err := c.parser.Next(request)
		if length == 0 {
			if err != nil {
				c.refuse(err)
			} else if len(request) > 0 {
				c.enforceQueryLimit()
			}
			return
		}
		if length < len(request) && request[0] == '*' && c.mapping == nil && !c.parser.Unauthenticated && c.runBatch() > 0 {
			if c.input.Len() > 0 {
				c.pacer.Check()
			}
			continue
		}
		if c.over() {
			return
		}
		c.input.Consume(length)
		switch {
		case len(args) == 0:
		case request[0] != '*' && isHTTP(args[0]):
			c.expel(&c.server.events.protocolErrors, "it sent an HTTP request, which may be a cross-protocol attack")
		default:
			c.session.Handle(args)
			c.sendIfFull()
		}
		c.endHugeRequest()
		c.pacer.Steps(stepsPerArg * max(1, len(args)))
	}
}

// readyForRequest puts out the messages that were pushed, and reports whether
// another request may run.
func (c *Conn) readyForRequest() bool {
	if !c.finished && c.requests.Load()&(wantPushes|wantKill) != 0 {
		if c.killed() {
			return false
		}
		c.passOnPushes()
		return !c.over()
	}
	return !c.finished
}

func (c *Conn) sendIfFull() {
	if c.writer.HasDeferred() && c.writer.Drain() != nil || c.writer.Len() >= flushBytes {
		_ = c.Flush()
	}
}

func (c *Conn) refuse(err error) {
	c.server.events.protocolErrors.Add(1)
	c.server.options.Logger.Debug("closed a client", "id", c.id, "addr", c.RemoteAddr().String(), "err", err)
	c.writer.Error("ERR " + err.Error())
	c.CloseAfterReply()
}

// isHTTP spots the lines that come before the body of any request that a web
// page can make a browser send.
func isHTTP(firstWord []byte) bool {
	return bytes.EqualFold(firstWord, []byte("POST")) || bytes.EqualFold(firstWord, []byte("Host:"))
}

// attend does what other goroutines have asked for. No request may be running.
func (c *Conn) attend() {
	if c.requests.And(^wantShrink)&wantShrink != 0 {
		c.shrink()
	}
	if !c.finished {
		c.passOnPushes()
	}
}
