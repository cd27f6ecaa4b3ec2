package command

import (
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// A reply of up to these sizes is written under the slot lock, which is cheaper
// than freezing the value.
const (
	directElements = 1024
	// DirectBytes also bounds what a handler itself copies under the lock.
	DirectBytes = 64 << 10
)

// Stream replies from a value with write, which visits about so many elements and
// returns w.Spill's error after each. A small reply is written at once. A big one
// is written later from a frozen clone, with no key held, so write must use
// nothing of the call: copy the arguments that it needs.
func (c *Call) Stream(v *value.Value, elements int, write func(w *resp.Writer, v value.Value) error) {
	if isDirect(v, elements) {
		_ = write(c.Out, *v) // only a deferred reply can fail
		return
	}
	c.StreamOwned(v.Clone(), write)
}

func isDirect(v *value.Value, elements int) bool {
	return elements <= directElements && v.SizeBytes()/int64(max(1, v.Len()))*int64(elements) <= DirectBytes
}

// StreamQuery is Call.Stream with what write needs in a query, and not in a closure. That
// spares a small reply the allocation.
func StreamQuery[Query any](c *Call, v *value.Value, elements int, query Query, write func(Query, *resp.Writer, value.Value) error) {
	if isDirect(v, elements) {
		_ = write(query, c.Out, *v) // only a deferred reply can fail
		return
	}
	kept := query // only this copy is on the heap
	c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) error { return write(kept, w, v) })
}

// StreamOwned is Stream for a value that the handler owns and hands over.
func (c *Call) StreamOwned(v value.Value, write func(w *resp.Writer, v value.Value) error) {
	keys := c.Keyspace()
	c.Out.Defer(func(w *resp.Writer) error { return write(w, v) }, func() { keys.Discard(v) })
}

// ReplyText replies with a whole string, or with null if it is missing.
func (c *Call) ReplyText(v *value.Value) {
	if !v.Exists() {
		c.Out.Null()
	} else if text, short := v.Text().Short(); short {
		c.Out.Bulk(text)
	} else {
		c.ReplyTextRange(v, 0, v.Len())
	}
}

// ReplyTextRange replies with the bytes of a string from start up to end, which
// must lie within it.
func (c *Call) ReplyTextRange(v *value.Value, start, end int) {
	if end-start <= DirectBytes {
		_ = writeText(c.Out, v.Text(), start, end) // only a deferred reply can fail
		return
	}
	c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) error { return writeText(w, v.Text(), start, end) })
}

func writeText(w *resp.Writer, text *value.Text, start, end int) error {
	w.BulkHeader(end - start)
	for piece := range text.Pieces(start, end) {
		w.Raw(piece)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	w.BulkEnd()
	return nil
}
