package stringcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// bytesPerStep is about how much can be copied in the time of visiting an element.
const bytesPerStep = 256

func get(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindString); ok {
		c.ReplyText(&v)
	}
}

// replyCurrent is GET as part of a write command.
func replyCurrent(c *command.Call) (exists, ok bool) {
	v := c.Tx.Get(c.Args[1])
	if v.Exists() && v.Kind() != value.KindString {
		c.Out.Error(command.ErrWrongType)
		return true, false
	}
	c.ReplyText(&v)
	return v.Exists(), true
}

func getDel(c *command.Call) {
	if exists, ok := replyCurrent(c); exists && ok {
		remove(c, c.Args[1])
	}
}

// remove deletes a key that exists.
func remove(c *command.Call, key []byte) {
	c.Tx.Delete(key, keyspace.UserDelete)
	c.Changed(key, keyspace.ClassGeneric, "del")
	c.Effect("DEL", 1).Bytes(key)
}

func getEx(c *command.Call) {
	o, ok := parseOptions(c, 2, expiryOptions|optionPersist)
	if !ok {
		return
	}
	// The time is checked after the key's type, but its error replaces the reply.
	key, start := c.Args[1], c.Out.Mark()
	if exists, ok := replyCurrent(c); !exists || !ok {
		return
	}
	switch {
	case o.given&optionPersist != 0:
		c.Persist(key)
	case o.timeIndex != 0:
		if expiresAt, ok := c.ExpiryTime(o.timeIndex, o.form, 1); ok {
			c.Expire(key, expiresAt)
		} else {
			c.Out.Rewind(start)
			c.Out.Error(c.Out.LastError())
		}
	}
}

func mget(c *command.Call) {
	c.Out.Array(len(c.Args) - 1)
	copied := 0
	for _, key := range c.Args[1:] {
		if v := c.Tx.Get(key); v.Kind() == value.KindString {
			copied += v.Len()
			c.Work(copied / bytesPerStep)
			c.ReplyText(&v)
		} else {
			c.Out.Null()
		}
		c.Pacer.Step()
	}
}
