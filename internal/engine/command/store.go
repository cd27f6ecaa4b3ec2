package command

import (
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// ReadAll is Read for several keys.
func (c *Call) ReadAll(keys [][]byte, kind value.Kind) ([]value.Value, bool) {
	values := make([]value.Value, len(keys))
	for i, key := range keys {
		var ok bool
		if values[i], ok = c.Read(key, kind); !ok {
			return nil, false
		}
		c.Pacer.Step()
	}
	return values, true
}

// TotalBytes adds up the UnpackedBytes of the values.
func TotalBytes(values []value.Value) (sum int64) {
	for i := range values {
		sum += values[i].UnpackedBytes()
	}
	return sum
}

// BuildAside returns what build makes of the sources, which are the values of
// keys, in about so many steps. If those are many, build gets clones, and
// others may read the keys meanwhile. build must not use the transaction.
func (c *Call) BuildAside(keys [][]byte, sources []value.Value, steps int, build func(sources []value.Value) value.Value) value.Value {
	c.Work(steps)
	if steps <= shortSteps || c.Parent != nil || c.anyVolatile(keys) {
		return build(sources)
	}
	clones := c.clones(sources)
	c.Tx.AdmitReaders()
	result := build(clones)
	c.Tx.ExcludeReaders()
	discardAll(c.Keyspace(), clones)
	return result
}

// StreamAll replies later, with no key held, from frozen clones of the sources.
// write must pace itself, and use nothing of the call.
func (c *Call) StreamAll(sources []value.Value, write func(w *resp.Writer, sources []value.Value) error) {
	keys, clones := c.Keyspace(), c.clones(sources)
	c.Out.Defer(func(w *resp.Writer) error { return write(w, clones) }, func() { discardAll(keys, clones) })
}

func discardAll(keys *keyspace.Keyspace, values []value.Value) {
	for _, v := range values {
		keys.Discard(v)
	}
}

// anyVolatile reports whether a reader could find one of the keys expired. Its
// DEL would reach the log ahead of a command that has used the key.
func (c *Call) anyVolatile(keys [][]byte) bool {
	for _, key := range keys {
		if c.Tx.Peek(key).ExpiresAt != keyspace.NoExpiry {
			return true
		}
		c.Pacer.Step()
	}
	return false
}

func (c *Call) clones(values []value.Value) []value.Value {
	clones := make([]value.Value, len(values))
	for i := range values {
		clones[i] = values[i].Clone()
		c.Pacer.Step()
	}
	return clones
}

// StoreResult ends a command like SUNIONSTORE: it hands result over to key, or
// deletes key if result is empty, and replies with the length.
func (c *Call) StoreResult(key []byte, result value.Value, class keyspace.Class, event string) {
	length := result.Len()
	if length > 0 {
		c.Tx.Put(key, result, keyspace.NoExpiry)
		c.Changed(key, class, event)
	} else if c.Tx.Discard(result); c.Tx.Delete(key, keyspace.ServerDelete) {
		c.Changed(key, keyspace.ClassGeneric, "del")
	}
	c.Out.Int(int64(length))
}

// Shrunk is Changed for a command that took elements from v, the value of key. It
// also announces the end of a key that has none left.
func (c *Call) Shrunk(key []byte, v *value.Value, class keyspace.Class, event string) {
	c.Changed(key, class, event)
	if v.Len() == 0 {
		c.Changed(key, keyspace.ClassGeneric, "del")
	}
}
