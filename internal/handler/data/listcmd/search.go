package listcmd

import (
	"bytes"
	"cmp"
	"math"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// search looks for an element in a span of a list.
type search struct {
	element []byte
	within  command.Span
	// skip is how many matches to pass over, and limit how many to find after those.
	// A limit below 1 is none.
	skip, limit int64
}

// run calls found with the position of each match until it returns false, and
// returns the number of calls. It calls step for each element visited.
func (s search) run(list *value.List, step func(), found func(position int) bool) (matches int) {
	position, direction := s.within.From, 1
	if s.within.Reverse {
		position, direction = s.within.To-1, -1
	}
	for element := range list.Range(s.within.From, s.within.To, s.within.Reverse) {
		if bytes.Equal(element, s.element) {
			if s.skip--; s.skip < 0 {
				if matches++; !found(position) || int64(matches) == s.limit {
					break
				}
			}
		}
		position += direction
		step()
	}
	return matches
}

type positionOptions struct {
	rank, count, maxLength int64
	counted                bool
}

func parsePositionOptions(c *command.Call) (o positionOptions, ok bool) {
	o, ok = positionOptions{rank: 1, count: 1}, true
	for i := 3; i < len(c.Args) && ok; i += 2 {
		switch hasValue := i+1 < len(c.Args); {
		case hasValue && c.Is(i, "rank"):
			if o.rank, ok = c.IntIn(i+1, -math.MaxInt64, math.MaxInt64, ""); ok && o.rank == 0 {
				c.Out.Error("ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list")
				return o, false
			}
		case hasValue && c.Is(i, "count"):
			o.count, ok = c.IntIn(i+1, 0, math.MaxInt64, "ERR COUNT can't be negative")
			o.counted = true
		case hasValue && c.Is(i, "maxlen"):
			o.maxLength, ok = c.IntIn(i+1, 0, math.MaxInt64, "ERR MAXLEN can't be negative")
		default:
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
	}
	return o, ok
}

func positions(c *command.Call) {
	o, ok := parsePositionOptions(c)
	if !ok {
		return
	}
	v, ok := c.Read(c.Args[1], value.KindList)
	if !ok {
		return
	}
	s := search{
		element: pace.Append(nil, c.Args[2]), within: end(o.rank < 0).span(&v, cmp.Or(o.maxLength, math.MaxInt64)),
		skip: max(o.rank, -o.rank) - 1, limit: o.count,
	}
	if o.counted {
		c.StreamSpan(&v, s.within, s.writeAll)
	} else {
		c.StreamSpan(&v, s.within, s.writeFirst)
	}
}

func (s search) writeFirst(w *resp.Writer, v value.Value, _ command.Span) error {
	var pacer pace.Pacer
	if s.run(v.List(), pacer.Step, func(position int) bool { w.Int(int64(position)); return false }) == 0 {
		w.Null()
	}
	return nil
}

// writeAll searches twice, so that it needs no memory for the matches.
func (s search) writeAll(w *resp.Writer, v value.Value, _ command.Span) (err error) {
	var pacer pace.Pacer
	matches := s.run(v.List(), pacer.Step, func(int) bool { return true })
	if w.Array(matches); matches == 0 {
		return nil
	}
	s.limit = int64(matches)
	s.run(v.List(), pacer.Step, func(position int) bool {
		w.Int(int64(position))
		err = w.Spill()
		return err == nil
	})
	return err
}

func insertBeside(c *command.Call) {
	after, ok := c.End(2, "before", "after")
	if !ok {
		return
	}
	key := c.Args[1]
	v, ok := c.Read(key, value.KindList)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Out.Int(0)
		return
	}
	var position int
	pivot := search{element: c.Args[3], within: command.Span{To: v.Len()}}
	if pivot.run(v.List(), c.Pacer.Step, func(at int) bool { position = at; return false }) == 0 {
		c.Out.Int(-1)
		return
	}
	if after {
		position++
	}
	list := c.Tx.Edit(key).List()
	list.Insert(position, c.Args[4])
	c.Changed(key, keyspace.ClassList, "linsert")
	c.Out.Int(int64(list.Len()))
}

func remove(c *command.Call) {
	count, ok := c.Int(2)
	if !ok {
		return
	}
	key := c.Args[1]
	v, ok := c.Read(key, value.KindList)
	if !ok {
		return
	}
	s := search{element: c.Args[3], within: command.Span{To: v.Len(), Reverse: count < 0}, limit: max(count, -count)}
	first, last := v.Len(), 0
	matches := s.run(v.List(), c.Pacer.Step, func(position int) bool {
		first, last = min(first, position), max(last, position)
		return true
	})
	if matches > 0 {
		c.Revise(key, last-first, func(v *value.Value) {
			removeBetween(c, v.List(), s.element, first, last+1)
			c.Shrunk(key, v, keyspace.ClassList, "lrem")
		})
	}
	c.Out.Int(int64(matches))
}

// removeBetween removes every occurrence of element from a range, a run at a time.
func removeBetween(c *command.Call, list *value.List, element []byte, from, to int) {
	for from < to {
		run := 0
		for next := range list.Range(from, to, false) {
			if bytes.Equal(next, element) {
				run++
			} else if run == 0 {
				from++
			} else {
				break
			}
			c.Pacer.Step()
		}
		c.Tx.Discard(list.Cut(from, from+run))
		to -= run
	}
}
