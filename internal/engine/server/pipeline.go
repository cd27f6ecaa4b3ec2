package server

import (
	"sync"

	"github.com/sluice/sluice/internal/redis/resp"
)

// batches are shared, so that the few in use stay in the CPU's cache.
var batches = sync.Pool{New: func() any { return new(resp.Batch) }}

// Pipeliner is a Session that gains from knowing what a pipeline is about to ask.
type Pipeliner interface {
	// Preview gets the next requests, of which not all may come to run. They stay
	// valid until EndPreview.
	Preview(requests []resp.Request)
	EndPreview()
}

// runBatch runs the plain requests at the start of the input, and returns how many.
func (c *Conn) runBatch() (ran int) {
	session, ok := c.session.(Pipeliner)
	if !ok {
		return 0
	}
	batch := batches.Get().(*resp.Batch)
	defer batches.Put(batch)
	defer batch.Clear()
	requests := batch.Split(c.input.Unread())
	if len(requests) > 1 {
		session.Preview(requests)
		defer session.EndPreview()
	}
	for ran < len(requests) && !c.parser.Unauthenticated && c.readyForRequest() {
		// A handler that takes over the connection must find its own request gone.
		c.input.Consume(requests[ran].Length)
		c.session.Handle(requests[ran].Args)
		ran++
		c.sendIfFull()
	}
	return ran
}
