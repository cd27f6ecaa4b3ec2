package zsetcmd

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// measure is what the bounds of an interval are given in.
type measure uint8

const (
	byRank measure = iota
	byScore
	byName
)

// bound is one end of an interval. Its measure says which field counts.
type bound struct {
	rank int64
	// score is also infinite for the names "-" and "+".
	score     float64
	name      []byte
	exclusive bool
}

type interval struct {
	measure   measure
	low, high bound
}

// parse reads the bounds in two arguments, and replies with any error.
func (m measure) parse(c *command.Call, lowAt, highAt int) (in interval, ok bool) {
	in.measure = m
	if ok = in.low.parse(m, c.Args[lowAt]) && in.high.parse(m, c.Args[highAt]); !ok {
		c.Out.Error([...]string{
			byRank: command.ErrNotInteger, byScore: "ERR min or max is not a float", byName: "ERR min or max not valid string range item",
		}[m])
	}
	return in, ok
}

func (b *bound) parse(m measure, text []byte) (ok bool) {
	rest, exclusive := bytes.CutPrefix(text, []byte("("))
	b.exclusive = exclusive
	switch {
	case m == byRank:
		b.rank, ok = resp.ParseInt(text)
		return ok
	case m == byScore:
		b.score, ok = parseScoreBound(rest)
		return ok
	case string(text) == "-":
		b.score = math.Inf(-1)
	case string(text) == "+":
		b.score = math.Inf(1)
	case exclusive || bytes.HasPrefix(text, []byte("[")):
		b.name = text[1:]
	default:
		return false
	}
	return true
}

// parseScoreBound accepts more than a score, as Redis does: nothing at all, which
// is zero, leading spaces, and numbers too large or small for a float.
func parseScoreBound(text []byte) (float64, bool) {
	if len(text) == 0 {
		return 0, true
	}
	text = bytes.TrimLeft(text, " \t\n\v\f\r")
	if score, ok := command.ParseFloat(text); ok {
		return score, true
	}
	const longestBytes = 5 << 10
	if len(text) > longestBytes || bytes.IndexByte(text, '_') >= 0 {
		return 0, false
	}
	score, err := strconv.ParseFloat(string(text), 64)
	return score, err == nil && score == 0 || errors.Is(err, strconv.ErrRange)
}

// span returns the members within the interval. With reverse, they are taken last
// first, and ranks count from the highest score.
func (in *interval) span(zset *value.ZSet, reverse bool) command.Span {
	if in.measure == byRank {
		span := command.IndexSpan(in.low.rank, in.high.rank, zset.Len())
		if reverse {
			return command.Span{From: zset.Len() - span.To, To: zset.Len() - span.From, Reverse: true}
		}
		return span
	}
	from := in.countBelow(zset, &in.low, in.low.exclusive)
	return command.Span{From: from, To: max(from, in.countBelow(zset, &in.high, !in.high.exclusive)), Reverse: reverse}
}

func (in *interval) countBelow(zset *value.ZSet, b *bound, orEqual bool) int {
	switch {
	case in.measure == byScore:
		return zset.CountBelow(b.score, orEqual)
	case b.score < 0:
		return 0
	case b.score > 0:
		return zset.Len()
	}
	return zset.CountBefore(b.name, orEqual)
}

// find borrows the key of a command of the form "key low high", and locates the members.
func (m measure) find(c *command.Call) (v value.Value, span command.Span, ok bool) {
	in, ok := m.parse(c, 2, 3)
	if ok {
		v, ok = c.Read(c.Args[1], value.KindZSet)
	}
	if ok {
		span = in.span(v.ZSet(), false)
	}
	return v, span, ok
}

func (m measure) count(c *command.Call) {
	if _, span, ok := m.find(c); ok {
		c.Out.Int(int64(span.Len()))
	}
}

func (m measure) remove(c *command.Call) {
	if v, span, ok := m.find(c); ok {
		cut(c, c.Args[1], &v, span, c.Spec.Name)
		c.Out.Int(int64(span.Len()))
	}
}
