package setcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	// membersPerEffect bounds the commands that a big SPOP logs.
	membersPerEffect = 1024
	// A pop of up to directMembers and command.DirectBytes changes
	// the set in place, under the slot lock.
	directMembers = 128
)

func spop(c *command.Call) {
	switch len(c.Args) {
	case 2:
		if v, ok := c.Edit(c.Args[1], value.KindSet); ok && v.Exists() {
			popInPlace(c, v, 1)
		} else if ok {
			c.Out.Null()
		}
	case 3:
		if count, ok := c.Count(2); ok {
			popSeveral(c, int(count))
		}
	default:
		c.Out.Error(command.ErrSyntax)
	}
}

func popSeveral(c *command.Call, count int) {
	key := c.Args[1]
	v, ok := c.Read(key, value.KindSet)
	switch {
	case !ok:
	case count == 0 || !v.Exists():
		c.Out.Set(0)
	case count >= v.Len():
		c.Stream(&v, v.Len(), writeSet)
		c.Tx.Delete(key, keyspace.ServerDelete)
		c.Shrunk(key, &value.Value{}, keyspace.ClassSet, "spop")
		c.Effect("DEL", 1).Bytes(key)
	case count <= directMembers && v.SizeBytes()/int64(v.Len())*int64(count) <= command.DirectBytes:
		c.Out.Set(count)
		popInPlace(c, c.Tx.Edit(key), count)
	default:
		popAside(c, &v, count)
	}
}

func popInPlace(c *command.Call, v *value.Value, count int) {
	effect := c.Effect("SREM", 1+count).Bytes(c.Args[1])
	for range count {
		member := v.Set().Random()
		c.Out.Bulk(member)
		effect.Bytes(member)
		v.Set().Remove(member)
	}
	c.Shrunk(c.Args[1], v, keyspace.ClassSet, "spop")
}

// popAside splits a clone in two, by drawing the smaller part out of it.
func popAside(c *command.Call, v *value.Value, count int) {
	c.Tx.Long()
	kept, popped := v.Clone(), c.Store().New(value.KindSet)
	drawn := min(count, v.Len()-count)
	for range drawn {
		member := kept.Set().Random()
		if popped.Len() == 0 {
			popped.Set().WillHold(drawn, member)
		}
		popped.Set().Add(member)
		kept.Set().Remove(member)
		c.Pacer.Step()
	}
	if popped.Len() != count {
		kept, popped = popped, kept
	}
	c.Tx.Put(c.Args[1], kept, keyspace.KeepExpiry)
	c.Changed(c.Args[1], keyspace.ClassSet, "spop")
	if c.SkipLog(); c.Tx.Logging() {
		logRemoval(c, popped.Set())
	}
	c.StreamOwned(popped, writeSet)
}

func logRemoval(c *command.Call, members *value.Set) {
	var effect keyspace.Effect
	logged := 0
	for member := range members.All() {
		if logged%membersPerEffect == 0 {
			effect = c.Effect("SREM", 1+min(membersPerEffect, members.Len()-logged)).Bytes(c.Args[1])
		}
		effect.Bytes(member)
		logged++
		c.Pacer.Step()
	}
}
