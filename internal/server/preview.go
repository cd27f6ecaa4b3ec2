package server

import "github.com/sluice/sluice/internal/resp"

// previewRequests is how far ahead a Previewer sees.
const previewRequests = 32

// Previewer is a Session that gains from knowing what a pipeline is about to ask.
type Previewer interface {
	// Preview gets the first arguments of the next requests. They are a hint, and
	// valid only during the call.
	Preview(firstArgs [][]byte)
}

// preview shows the session the requests in data, and returns how many bytes of it
// need no further look.
func (c *Conn) preview(data []byte) int {
	previewer, ok := c.session.(Previewer)
	if !ok {
		return len(data)
	}
	if c.previewed == nil {
		c.previewed = make([][]byte, 0, previewRequests)
	}
	args, passed := resp.PeekFirstArgs(c.previewed, data)
	previewer.Preview(args)
	clear(args)
	return passed
}
