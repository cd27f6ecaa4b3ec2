package listcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func length(c *command.Call) {
	if v, ok := c.Read(c.Args[1], value.KindList); ok {
		c.Out.Int(int64(v.Len()))
	}
}

// resolveIndex counts a negative index from the end.
func resolveIndex(index int64, v *value.Value) (position int, inRange bool) {
	if index < 0 {
		index += int64(v.Len())
	}
	return int(index), 0 <= index && index < int64(v.Len())
}

func elementAt(c *command.Call) {
	v, ok := c.Read(c.Args[1], value.KindList)
	if !ok {
		return
	}
	var index int64
	if v.Exists() {
		if index, ok = c.Int(2); !ok {
			return
		}
	}
	position, inRange := resolveIndex(index, &v)
	if !inRange {
		c.Out.Null()
		return
	}
	c.StreamSpan(&v, command.Span{From: position, To: position + 1}, func(w *resp.Writer, v value.Value, span command.Span) error {
		w.Bulk(v.List().At(span.From))
		return nil
	})
}

func replace(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindList)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Out.Error(command.ErrNoSuchKey)
		return
	}
	index, ok := c.Int(2)
	if !ok {
		return
	}
	position, inRange := resolveIndex(index, v)
	if !inRange {
		c.Out.Error("ERR index out of range")
		return
	}
	c.Tx.Discard(v.List().Cut(position, position+1))
	v.List().Insert(position, c.Args[3])
	c.Changed(c.Args[1], keyspace.ClassList, "lset")
	c.Out.OK()
}

func parseIndexes(c *command.Call) (first, last int64, ok bool) {
	if first, ok = c.Int(2); ok {
		last, ok = c.Int(3)
	}
	return first, last, ok
}

func elementRange(c *command.Call) {
	first, last, ok := parseIndexes(c)
	if !ok {
		return
	}
	if v, ok := c.Read(c.Args[1], value.KindList); ok {
		c.StreamSpan(&v, command.IndexSpan(first, last, v.Len()), writeElements)
	}
}

func writeElements(w *resp.Writer, v value.Value, span command.Span) error {
	w.Array(span.Len())
	for element := range v.List().Range(span.From, span.To, span.Reverse) {
		w.Bulk(element)
		if err := w.Spill(); err != nil {
			return err
		}
	}
	return nil
}

func trim(c *command.Call) {
	first, last, ok := parseIndexes(c)
	if !ok {
		return
	}
	v, ok := c.Edit(c.Args[1], value.KindList)
	if !ok {
		return
	}
	if v.Exists() {
		kept := command.IndexSpan(first, last, v.Len())
		c.Tx.Discard(v.List().Cut(kept.To, v.Len()))
		c.Tx.Discard(v.List().Cut(0, kept.From))
		c.Shrunk(c.Args[1], v, keyspace.ClassList, "ltrim")
	}
	c.Out.OK()
}
