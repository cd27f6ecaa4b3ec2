package listcmd

import (
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func (e end) insert(list *value.List, element []byte) {
	if e == left {
		list.Insert(0, element)
	} else {
		list.Append(element)
	}
}

// span returns the count elements at this end of v.
func (e end) span(v *value.Value, count int64) command.Span {
	return command.Span{To: v.Len(), Reverse: e == right}.First(count)
}

func (e end) push(c *command.Call) {
	if v, ok := c.EditOrCreate(c.Args[1], value.KindList); ok {
		e.pushArguments(c, v.List())
	}
}

func (e end) pushIfExists(c *command.Call) {
	switch v, ok := c.Edit(c.Args[1], value.KindList); {
	case !ok:
	case v.Exists():
		e.pushArguments(c, v.List())
	default:
		c.Out.Int(0)
	}
}

func (e end) pushArguments(c *command.Call, list *value.List) {
	for _, element := range c.Args[2:] {
		e.insert(list, element)
		c.Pacer.Step()
	}
	c.Changed(c.Args[1], keyspace.ClassList, e.either("lpush", "rpush"))
	c.Out.Int(int64(list.Len()))
}

// takeOne replies with the element at this end of an edited list, and removes it.
func (e end) takeOne(c *command.Call, key []byte, v *value.Value) {
	span := e.span(v, 1)
	c.Out.Bulk(v.List().At(span.From))
	e.cut(c, key, v, span)
}

// takeMany is takeOne for an array of up to count elements.
func (e end) takeMany(c *command.Call, key []byte, v *value.Value, count int64) {
	span := e.span(v, count)
	c.StreamSpan(v, span, writeElements)
	if count > 0 {
		e.cut(c, key, v, span)
	}
}

func (e end) cut(c *command.Call, key []byte, v *value.Value, span command.Span) {
	c.Tx.Discard(v.List().Cut(span.From, span.To))
	c.Shrunk(key, v, keyspace.ClassList, e.either("lpop", "rpop"))
}

func (e end) pop(c *command.Call) {
	if len(c.Args) > 3 {
		c.Out.Error(command.ArityError(c.Spec))
		return
	}
	key, counted, count := c.Args[1], len(c.Args) == 3, int64(1)
	if counted {
		var ok bool
		if count, ok = c.Count(2); !ok {
			return
		}
	}
	switch v, ok := c.Edit(key, value.KindList); {
	case !ok:
	case v.Exists() && counted:
		e.takeMany(c, key, v, count)
	case v.Exists():
		e.takeOne(c, key, v)
	case counted:
		c.Out.NullArray()
	default:
		c.Out.Null()
	}
}

func (e end) blockingPop(c *command.Call) {
	timeoutAt := len(c.Args) - 1
	key, _, ok := c.FirstFilled(c.Args[1:timeoutAt], value.KindList, timeoutAt)
	if !ok {
		return
	}
	c.Out.Array(2)
	c.Out.Bulk(key)
	e.takeOne(c, key, c.Tx.Edit(key))
	c.Effect(e.either("LPOP", "RPOP"), 1).Bytes(key)
}

func multiPop(c *command.Call) {
	request, ok := c.MultiPop(c.Spec.Keys[0].Index, "left", "right")
	if !ok {
		return
	}
	key, v, ok := c.FirstFilled(request.Keys, value.KindList, 1)
	if !ok {
		return
	}
	e, count := end(request.FromBack), min(request.Count, int64(v.Len()))
	c.Out.Array(2)
	c.Out.Bulk(key)
	e.takeMany(c, key, c.Tx.Edit(key), count)
	c.Effect(e.either("LPOP", "RPOP"), 2).Bytes(key).Int(count)
}

func moveTailToHead(c *command.Call) { move(c, right, left) }

func moveBetweenEnds(c *command.Call) {
	from, ok := c.End(3, "left", "right")
	if !ok {
		return
	}
	if to, ok := c.End(4, "left", "right"); ok {
		move(c, end(from), end(to))
	}
}

func move(c *command.Call, from, to end) {
	var timeout time.Duration
	blocking, ok := c.Spec.Flags.Has(command.Blocking), true
	if blocking {
		timeout, ok = c.PopTimeout(len(c.Args) - 1)
	}
	if !ok {
		return
	}
	switch source, ok := c.Edit(c.Args[1], value.KindList); {
	case !ok:
	case source.Exists():
		moveFrom(c, source, from, to)
	case blocking && c.CanBlock():
		c.Block(value.KindList, c.Args[1:2], timeout, (*resp.Writer).NullArray)
	default:
		c.Out.Null()
	}
}

func moveFrom(c *command.Call, source *value.Value, from, to end) {
	sourceKey, targetKey := c.Args[1], c.Args[2]
	target, ok := c.EditOrCreate(targetKey, value.KindList)
	if !ok {
		return
	}
	element := source.List().At(from.span(source, 1).From)
	if source == target {
		var scratch [256]byte
		element = pace.Append(scratch[:0], element)
	}
	c.Out.Bulk(element)
	if source != target || from != to {
		to.insert(target.List(), element)
		span := from.span(source, 1)
		c.Tx.Discard(source.List().Cut(span.From, span.To))
	}
	c.Changed(targetKey, keyspace.ClassList, to.either("lpush", "rpush"))
	c.Shrunk(sourceKey, source, keyspace.ClassList, from.either("lpop", "rpop"))
	c.Effect("LMOVE", 4).Bytes(sourceKey).Bytes(targetKey).String(from.either("LEFT", "RIGHT")).String(to.either("LEFT", "RIGHT"))
}
