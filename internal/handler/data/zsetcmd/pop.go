package zsetcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// end is one end of a sorted set. As a bool it says whether that is the back.
type end bool

const (
	lowest  end = false
	highest end = true
)

func (e end) popName() string {
	if e == highest {
		return "zpopmax"
	}
	return "zpopmin"
}

func (e end) span(v *value.Value, count int64) command.Span {
	return command.Span{To: v.Len(), Reverse: e == highest}.First(count)
}

// cut removes a span from the borrowed value of key.
func cut(c *command.Call, key []byte, v *value.Value, span command.Span, event string) {
	if span.Len() == 0 {
		return
	}
	c.Revise(key, v.ZSet().CutSteps(span.From, span.To), func(v *value.Value) {
		c.Tx.Discard(v.ZSet().Cut(span.From, span.To))
		c.Shrunk(key, v, keyspace.ClassZSet, event)
	})
}

func (e end) pop(c *command.Call) {
	switch len(c.Args) {
	case 2:
		if v, ok := c.Edit(c.Args[1], value.KindZSet); ok {
			e.take(c, v, 1, flat)
		}
	case 3:
		count, ok := c.Count(2)
		if !ok {
			return
		}
		if v, ok := c.Read(c.Args[1], value.KindZSet); ok {
			e.take(c, &v, count, layoutFor(c, true))
		}
	default:
		c.Out.Error(command.ErrSyntax)
	}
}

// take replies with members of v, the value of the first argument, and removes them.
func (e end) take(c *command.Call, v *value.Value, count int64, shape layout) {
	span := e.span(v, count)
	shape.reply(c, v, span)
	cut(c, c.Args[1], v, span, e.popName())
}

func (e end) blockingPop(c *command.Call) {
	timeoutAt := len(c.Args) - 1
	key, v, ok := c.FirstFilled(c.Args[1:timeoutAt], value.KindZSet, timeoutAt)
	if !ok {
		return
	}
	span := e.span(&v, 1)
	member, score := v.ZSet().At(span.From)
	c.Out.Array(3)
	c.Out.Bulk(key)
	c.Out.Bulk(member)
	c.Out.Double(score)
	cut(c, key, &v, span, e.popName())
	c.Effect(e.popName(), 1).Bytes(key)
}

func multiPop(c *command.Call) {
	request, ok := c.MultiPop(c.Spec.Keys[0].Index, "min", "max")
	if !ok {
		return
	}
	key, v, ok := c.FirstFilled(request.Keys, value.KindZSet, 1)
	if !ok {
		return
	}
	e := end(request.FromBack)
	span := e.span(&v, request.Count)
	c.Out.Array(2)
	c.Out.Bulk(key)
	paired.reply(c, &v, span)
	cut(c, key, &v, span, e.popName())
	c.Effect(e.popName(), 2).Bytes(key).Int(int64(span.Len()))
}
