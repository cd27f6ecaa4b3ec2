package setcmd

import (
	"bytes"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func sadd(c *command.Call) {
	v, ok := c.EditOrCreate(c.Args[1], value.KindSet)
	if !ok {
		return
	}
	var added int64
	for _, member := range c.Args[2:] {
		if v.Set().Add(member) {
			added++
		}
		c.Pacer.Step()
	}
	if added > 0 {
		c.Changed(c.Args[1], keyspace.ClassSet, "sadd")
	}
	c.Out.Int(added)
}

func srem(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindSet)
	if !ok {
		return
	}
	var removed int64
	for _, member := range c.Args[2:] {
		if v.Set().Remove(member) {
			removed++
		}
		c.Pacer.Step()
	}
	if removed > 0 {
		c.Shrunk(c.Args[1], v, keyspace.ClassSet, "srem")
	}
	c.Out.Int(removed)
}

func smove(c *command.Call) {
	from, to, member := c.Args[1], c.Args[2], c.Args[3]
	source, ok := c.Read(from, value.KindSet)
	if ok && source.Exists() {
		_, ok = c.Read(to, value.KindSet)
	}
	if !ok {
		return
	}
	found := source.Set().Has(member)
	if found && !bytes.Equal(from, to) {
		v := c.Tx.Edit(from)
		v.Set().Remove(member)
		c.Shrunk(from, v, keyspace.ClassSet, "srem")
		if v, _ = c.EditOrCreate(to, value.KindSet); v.Set().Add(member) {
			c.Changed(to, keyspace.ClassSet, "sadd")
		}
	}
	c.Flag(found)
}
