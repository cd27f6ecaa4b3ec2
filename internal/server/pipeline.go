package server

import "github.com/sluice/sluice/internal/resp"

// Previewer is a Session that gains from knowing what a pipeline is about to ask.
type Previewer interface {
	// Preview gets the next requests, of which not all may come to run. They stay
	// valid until EndPreview.
	Preview(requests []resp.Request)
	EndPreview()
}

// runBatch runs the plain requests at the start of the input, and returns how many.
func (c *Conn) runBatch() (ran int) {
	if c.batch == nil {
		c.batch = new(resp.Batch)
	}
	requests := c.batch.Split(c.input.Unread())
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
