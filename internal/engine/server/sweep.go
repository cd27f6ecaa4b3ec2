package server

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
)

const (
	sweepInterval = tick.Chores
	// shrinkAfter this much silence, a connection gives up its buffers.
	shrinkAfter = 2 * time.Second
	// keptBufferBytes is the most buffer memory that a busy connection keeps without using it.
	keptBufferBytes = 1 << 20
)

// sweepUntilClosed applies the limits that depend on time, so that serving a
// request needs no timer and no clock.
func (s *Server) sweepUntilClosed() {
	for due := time.After(tick.Until(sweepInterval)); ; {
		select {
		case <-due:
			s.sweep()
			due = time.After(tick.Until(sweepInterval))
		case <-s.memory.censusWanted:
			s.takeCensus(s.unorderedConns())
			time.Sleep(censusRest)
		case <-s.stop:
			return
		}
	}
}

func (s *Server) sweep() {
	now, conns := time.Since(s.started), s.unorderedConns()
	s.clock.Store(int64(now))
	var pacer pace.Pacer
	for _, c := range conns {
		c.sweep(now)
		pacer.Step()
	}
	s.takeCensus(conns)
}

func (c *Conn) sweep(now time.Duration) {
	if c.hijacked.Load() {
		return
	}
	if c.working.Load() {
		c.workedAt = now
	}
	idle := now - max(c.workedAt, time.Duration(c.meter.activeAt.Load()))
	timeout := c.server.limits.Load().IdleTimeout
	if timeout > 0 && idle > timeout+sweepInterval && c.Class() == ClassNormal {
		c.server.events.idle.Add(1)
		c.Kill()
	}

	limit := c.outputLimit()
	if limit.SoftBytes == 0 || c.unsentBytes() <= limit.SoftBytes {
		c.overSoftLimitAt = 0
	} else if c.overSoftLimitAt == 0 {
		c.overSoftLimitAt = now
	} else if now-c.overSoftLimitAt > limit.SoftFor {
		c.expel(&c.server.events.outputLimit, "its unread replies stayed above the soft client-output-buffer-limit")
	}

	spare := c.meter.outputCapacity.Load()
	if capacity := c.meter.queryCapacity.Load(); c.meter.queryBytes.Load() <= capacity/4 {
		spare += capacity
	}
	if spare > keptBufferBytes || (spare > 0 && idle > shrinkAfter) {
		c.request(wantShrink)
	}
}

func (c *Conn) shrink() {
	if c.mapping == nil {
		c.input.Shrink()
	}
	c.ahead.Shrink()
	c.pushes.shrink()
	c.parser.Release()
	if c.writer.Len() == 0 {
		c.writer.Swap(nil)
	}
}
