package keycmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
)

func del(c *command.Call)    { deleteKeys(c, keyspace.UserDelete) }
func unlink(c *command.Call) { deleteKeys(c, keyspace.Unlink) }

func deleteKeys(c *command.Call, why keyspace.Deletion) {
	countKeys(c, func(key []byte) bool {
		deleted := c.Tx.Delete(key, why)
		if deleted {
			c.Changed(key, keyspace.ClassGeneric, "del")
		}
		return deleted
	})
}

func countKeys(c *command.Call, counts func(key []byte) bool) {
	var total int64
	for _, key := range c.Args[1:] {
		if counts(key) {
			total++
		}
		c.Pacer.Step()
	}
	c.Out.Int(total)
}

// look reads a key as far as statistics go, and marks it as used only if touches is set.
func look(c *command.Call, key []byte, touches bool) bool {
	noTouch := c.Tx.NoTouch
	c.Tx.NoTouch = !touches
	v := c.Tx.Get(key)
	c.Tx.NoTouch = noTouch
	return v.Exists()
}

// inspect returns a key without marking it as used.
func inspect(c *command.Call, key []byte) keyspace.Entry {
	look(c, key, false)
	return c.Tx.Peek(key)
}

func exists(c *command.Call) { countKeys(c, func(key []byte) bool { return look(c, key, false) }) }
func touch(c *command.Call)  { countKeys(c, func(key []byte) bool { return look(c, key, true) }) }

func typeOf(c *command.Call) {
	entry := inspect(c, c.Args[1])
	c.Out.Simple(entry.Value.Kind().String())
}
