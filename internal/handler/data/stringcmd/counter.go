package stringcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/longdouble"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// maxIntegerBytes is the length of the lowest 64-bit integer.
const maxIntegerBytes = 20

func incr(c *command.Call) { add(c, 1) }
func decr(c *command.Call) { add(c, -1) }

func incrBy(c *command.Call) {
	if increment, ok := c.Int(2); ok {
		add(c, increment)
	}
}

func decrBy(c *command.Call) {
	if decrement, ok := c.Int(2); ok && decrement == math.MinInt64 {
		c.Out.Error("ERR decrement would overflow")
	} else if ok {
		add(c, -decrement)
	}
}

func add(c *command.Call, increment int64) {
	key := c.Args[1]
	v, ok := c.Read(key, value.KindString)
	if !ok {
		return
	}
	var current int64
	if v.Exists() {
		if ok = v.Len() <= maxIntegerBytes; ok {
			current, ok = resp.ParseInt(v.Text().Bytes())
		}
		if !ok {
			c.Out.Error(command.ErrNotInteger)
			return
		}
	}
	sum, ok := c.AddInts(current, increment)
	if !ok {
		return
	}
	c.Tx.Put(key, c.Store().NewText(c.Digits(sum)), keyspace.KeepExpiry)
	c.Changed(key, keyspace.ClassString, "incrby")
	c.Out.Int(sum)
}

func incrByFloat(c *command.Call) {
	key := c.Args[1]
	v, ok := c.Read(key, value.KindString)
	if !ok {
		return
	}
	var current longdouble.Number
	increment, ok := longdouble.Parse(c.Args[2])
	if ok = ok && v.Len() <= longdouble.MaxTextBytes; ok && v.Exists() {
		current, ok = longdouble.Parse(v.Text().Bytes())
	}
	if !ok {
		c.Out.Error(command.ErrNotFloat)
		return
	}
	sum, ok := c.AddFloats(current, increment)
	if !ok {
		return
	}
	c.Tx.Put(key, c.Store().NewText(sum), keyspace.KeepExpiry)
	c.Changed(key, keyspace.ClassString, "incrbyfloat")
	c.Effect("SET", 3).Bytes(key).Bytes(sum).String("KEEPTTL")
	c.Out.Bulk(sum)
}
