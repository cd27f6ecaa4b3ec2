package zsetcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// query is a command of the ZRANGE family.
type query struct {
	measure measure
	reverse bool
	// open says that options may still choose the measure and the direction.
	open   bool
	stores bool

	withScores bool
	// limit is negative if there is none.
	offset, limit int64
}

func (q *query) parseOptions(c *command.Call, first int) (ok bool) {
	q.limit, ok = -1, true
	for i := first; i < len(c.Args) && ok; i++ {
		switch {
		case !q.stores && c.Is(i, "withscores"):
			q.withScores = true
		case c.Is(i, "limit") && i+2 < len(c.Args):
			if q.offset, ok = c.Int(i + 1); ok {
				q.limit, ok = c.Int(i + 2)
			}
			i += 2
		case q.open && !q.reverse && c.Is(i, "rev"):
			q.reverse = true
		case q.open && q.measure == byRank && c.Is(i, "byscore"):
			q.measure = byScore
		case q.open && q.measure == byRank && c.Is(i, "bylex"):
			q.measure = byName
		default:
			c.Out.Error(command.ErrSyntax)
			return false
		}
	}
	switch {
	case !ok:
	case q.measure == byRank && q.limit != -1:
		c.Out.Error("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.measure == byName && q.withScores:
		c.Out.Error("ERR syntax error, WITHSCORES not supported in combination with BYLEX")
	default:
		return true
	}
	return false
}

// find borrows the key in argument keyAt, and locates the members that the
// arguments after it ask for.
func (q *query) find(c *command.Call, keyAt int) (v value.Value, span command.Span, ok bool) {
	if !q.parseOptions(c, keyAt+3) {
		return v, span, false
	}
	lowAt, highAt := keyAt+1, keyAt+2
	if q.reverse && q.measure != byRank {
		lowAt, highAt = highAt, lowAt
	}
	in, ok := q.measure.parse(c, lowAt, highAt)
	if ok {
		v, ok = c.Read(c.Args[keyAt], value.KindZSet)
	}
	if !ok {
		return v, span, false
	}
	switch span = in.span(v.ZSet(), q.reverse); {
	case q.measure == byRank:
		return v, span, true
	case q.offset < 0:
		return v, command.Span{}, true
	case q.limit < 0:
		return v, span.Skip(q.offset), true
	}
	return v, span.Skip(q.offset).First(q.limit), true
}

func (q query) reply(c *command.Call) {
	if v, span, ok := q.find(c, 1); ok {
		layoutFor(c, q.withScores).reply(c, &v, span)
	}
}

func storeRange(c *command.Call) {
	q := query{open: true, stores: true}
	v, span, ok := q.find(c, 2)
	if !ok {
		return
	}
	rangeBytes := v.RangeBytes(span.From, span.To)
	if !c.MayBuild(2 * int64(rangeBytes)) { // each member is held by rank and by name
		return
	}
	steps := command.CopySteps(span.Len(), rangeBytes)
	result := c.BuildAside(c.Args[2:3], []value.Value{v}, steps, func(sources []value.Value) value.Value {
		result := c.Store().New(value.KindZSet)
		result.WillHold(span.Len())
		for member, score := range sources[0].ZSet().Range(span.From, span.To, false) {
			result.ZSet().Put(member, score)
			c.Pacer.Step()
		}
		return result
	})
	c.StoreResult(c.Args[1], result, keyspace.ClassZSet, "zrangestore")
}
