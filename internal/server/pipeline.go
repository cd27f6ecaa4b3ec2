package server

import (
	"sync"

	"github.com/sluice/sluice/internal/resp"
)

// batches are shared, so that the few in use stay in the CPU's cache.
var batches = sync.Pool{New: func() any { return new(resp.Batch) }}

// Previewer is a Session that gains from knowing what a pipeline is about to ask.
type Previewer interface {
	// Preview gets the next requests, of which not all may come to run. They stay
	// valid until EndPreview.
	Preview(requests []resp.Request)
	EndPreview()
}

// runBatch runs the plain requests at the start of the input, and returns how many.
func (c *Conn) runBatch() (ran int) {
	batch := batches.Get().(*resp.Batch)
	defer batches.Put(batch)
	defer batch.Clear()
	requests := batch.Split(c.input.Unread())
	if previewer, ok := c.session.(Previewer); ok && len(requests) > 1 {
		previewer.Preview(requests)
		defer previewer.EndPreview()
	}
	for i := range requests {
		if c.parser.Unauthenticated || !c.readyForRequest() {
			return i
		}
		c.input.Consume(requests[i].Length)
		c.run(requests[i].Args)
	}
	return len(requests)
}
