package zsetcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func cardinality(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindZSet); ok {
		c.Out.Int(int64(v.Len()))
	}
}

func scoreOfOne(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindZSet); ok {
		writeScores(c, v.ZSet())
	}
}

func scoresOfMany(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindZSet); ok {
		c.Out.Array(len(c.Args) - 2)
		writeScores(c, v.ZSet())
	}
}

func writeScores(c *command.Call, zset *value.ZSet) {
	for _, member := range c.Args[2:] {
		if score, ok := zset.Score(member); ok {
			c.Out.Double(score)
		} else {
			c.Out.Null()
		}
		c.Pacer.Step()
	}
}

func (e end) rank(c *command.Call) {
	withScore := len(c.Args) > 3
	if len(c.Args) > 4 {
		c.Out.Error(command.ArityError(c.Spec))
		return
	}
	if withScore && !c.Is(3, "withscore") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	v, ok := c.Read(c.Args[1], value.KindZSet)
	if !ok {
		return
	}
	rank, found := v.ZSet().Rank(c.Args[2])
	if e == highest {
		rank = v.Len() - 1 - rank
	}
	switch {
	case found && withScore:
		score, _ := v.ZSet().Score(c.Args[2])
		c.Out.Array(2)
		c.Out.Int(int64(rank))
		c.Out.Double(score)
	case found:
		c.Out.Int(int64(rank))
	case withScore:
		c.Out.NullArray()
	default:
		c.Out.Null()
	}
}

func remove(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindZSet)
	if !ok {
		return
	}
	before := v.Len()
	for _, member := range c.Args[2:] {
		v.ZSet().Remove(member)
		c.Pacer.Step()
	}
	if v.Len() < before {
		c.Shrunk(c.Args[1], v, keyspace.ClassZSet, "zrem")
	}
	c.Out.Int(int64(before - v.Len()))
}

func scan(c *command.Call) {
	cursor, ok := c.ScanCursor(2)
	if !ok {
		return
	}
	switch v, ok := c.Read(c.Args[1], value.KindZSet); {
	case !ok:
	case !v.Exists():
		command.ScanHeader(c.Out, 0, 0)
	default:
		if options, ok := c.ScanOptions(3, cursor, value.KindZSet); ok {
			c.ReplyScan(&v, options, true, scanMembers)
		}
	}
}

func scanMembers(v *value.Value, cursor uint64, count int, visit func(member, score []byte)) uint64 {
	var text [32]byte
	return v.ZSet().Scan(cursor, count, func(member []byte, score float64) { visit(member, resp.AppendDouble(text[:0], score)) })
}
