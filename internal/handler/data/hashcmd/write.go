package hashcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/longdouble"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func hset(c *command.Call) {
	if added, ok := putFields(c); ok {
		c.Out.Int(added)
	}
}

func hmset(c *command.Call) {
	if _, ok := putFields(c); ok {
		c.Out.OK()
	}
}

func putFields(c *command.Call) (added int64, ok bool) {
	if len(c.Args)%2 != 0 {
		c.Out.Error(command.ArityError(c.Spec))
		return 0, false
	}
	v, ok := c.EditOrCreate(c.Args[1], value.KindHash)
	if !ok {
		return 0, false
	}
	for i := 2; i < len(c.Args); i += 2 {
		if v.Hash().Put(c.Args[i], c.Args[i+1]) {
			added++
		}
		c.Pacer.Step()
	}
	c.Changed(c.Args[1], keyspace.ClassHash, "hset")
	return added, true
}

func hsetNX(c *command.Call) {
	v, ok := c.EditOrCreate(c.Args[1], value.KindHash)
	if !ok {
		return
	}
	_, found := v.Hash().Get(c.Args[2])
	if !found {
		v.Hash().Put(c.Args[2], c.Args[3])
		c.Changed(c.Args[1], keyspace.ClassHash, "hset")
	}
	c.Flag(!found)
}

func hdel(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindHash)
	if !ok {
		return
	}
	before := v.Len()
	for _, field := range c.Args[2:] {
		v.Hash().Remove(field)
		c.Pacer.Step()
	}
	if v.Len() < before {
		c.Shrunk(c.Args[1], v, keyspace.ClassHash, "hdel")
	}
	c.Out.Int(int64(before - v.Len()))
}

func hincrBy(c *command.Call) {
	key, field := c.Args[1], c.Args[2]
	increment, ok := c.Int(3)
	if !ok {
		return
	}
	v, ok := c.EditOrCreate(key, value.KindHash)
	if !ok {
		return
	}
	var current int64
	if data, found := v.Hash().Get(field); found {
		if current, ok = resp.ParseInt(data); !ok {
			c.Out.Error("ERR hash value is not an integer")
			return
		}
	}
	if sum, ok := c.AddInts(current, increment); ok {
		v.Hash().Update(field, c.Digits(sum))
		c.Changed(key, keyspace.ClassHash, "hincrby")
		c.Out.Int(sum)
	}
}

func hincrByFloat(c *command.Call) {
	key, field := c.Args[1], c.Args[2]
	increment, ok := longdouble.Parse(c.Args[3])
	if !ok {
		c.Out.Error(command.ErrNotFloat)
		return
	}
	if increment.IsInf() {
		c.Out.Error("ERR value is NaN or Infinity")
		return
	}
	v, ok := c.EditOrCreate(key, value.KindHash)
	if !ok {
		return
	}
	var current longdouble.Number
	if data, found := v.Hash().Get(field); found {
		if current, ok = longdouble.Parse(data); !ok {
			c.Out.Error("ERR hash value is not a float")
			return
		}
	}
	if sum, ok := c.AddFloats(current, increment); ok {
		v.Hash().Update(field, sum)
		c.Changed(key, keyspace.ClassHash, "hincrbyfloat")
		c.Effect("HSET", 3).Bytes(key).Bytes(field).Bytes(sum)
		if expiresAt := v.Hash().Expiry(field); expiresAt != keyspace.NoExpiry {
			logExpiry(c, expiresAt, field)
		}
		c.Out.Bulk(sum)
	}
}
