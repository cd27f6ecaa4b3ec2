package zsetcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// AddOptions are the options of ZADD.
type AddOptions struct {
	OnlyNew, OnlyExisting, CountChanged bool
	onlyGreater, onlyLess, increment    bool
}

// parse returns the position of the first score.
func (o *AddOptions) parse(c *command.Call) int {
	for i := 2; ; i++ {
		switch {
		case c.Is(i, "nx"):
			o.OnlyNew = true
		case c.Is(i, "xx"):
			o.OnlyExisting = true
		case c.Is(i, "ch"):
			o.CountChanged = true
		case c.Is(i, "gt"):
			o.onlyGreater = true
		case c.Is(i, "lt"):
			o.onlyLess = true
		case c.Is(i, "incr"):
			o.increment = true
		default:
			return i
		}
	}
}

func (o AddOptions) objection(argsLeft int) string {
	switch {
	case argsLeft == 0 || argsLeft%2 != 0:
		return command.ErrSyntax
	case o.OnlyNew && o.OnlyExisting:
		return "ERR XX and NX options at the same time are not compatible"
	case o.onlyGreater && o.onlyLess || o.OnlyNew && (o.onlyGreater || o.onlyLess):
		return "ERR GT, LT, and/or NX options at the same time are not compatible"
	case o.increment && argsLeft > 2:
		return "ERR INCR option supports a single increment-element pair"
	}
	return ""
}

func (o AddOptions) run(c *command.Call) {
	first := o.parse(c)
	if objection := o.objection(len(c.Args) - first); objection != "" {
		c.Out.Error(objection)
		return
	}
	var few [64]float64
	scores := few[:0]
	for i := first; i < len(c.Args); i += 2 {
		score, ok := c.Float(i)
		if !ok {
			return
		}
		scores = append(scores, score)
		c.Pacer.Step()
	}
	if o.increment {
		o.addToScore(c, c.Args[first+1], scores[0])
	} else {
		o.Add(c, scores, first+1, 2)
	}
}

// edit leaves a missing key missing if no member can be added to it.
func (o AddOptions) edit(c *command.Call) (*value.Value, bool) {
	if o.OnlyExisting {
		return c.Edit(c.Args[1], value.KindZSet)
	}
	return c.EditOrCreate(c.Args[1], value.KindZSet)
}

func (o AddOptions) allows(old float64, exists bool, score float64) bool {
	if !exists {
		return !o.OnlyExisting
	}
	return !o.OnlyNew && (!o.onlyGreater || score > old) && (!o.onlyLess || score < old)
}

// Add gives scores to the members that are every stride-th argument from first on,
// in the key that is the first argument, and replies as ZADD does.
func (o AddOptions) Add(c *command.Call, scores []float64, first, stride int) {
	v, ok := o.edit(c)
	if !ok {
		return
	}
	zset, conditional := v.ZSet(), o.OnlyNew || o.OnlyExisting || o.onlyGreater || o.onlyLess
	var added, changed int64
	for i, score := range scores {
		c.Pacer.Step()
		member := c.Args[first+i*stride]
		if conditional {
			if old, exists := zset.Score(member); !o.allows(old, exists, score) {
				continue
			}
		}
		if old, existed := zset.Put(member, score); !existed {
			added++
		} else if old != score {
			changed++
		}
	}
	if added+changed > 0 {
		c.Changed(c.Args[1], keyspace.ClassZSet, "zadd")
	}
	if o.CountChanged {
		added += changed
	}
	c.Out.Int(added)
}

func (o AddOptions) addToScore(c *command.Call, member []byte, score float64) {
	v, ok := o.edit(c)
	if !ok {
		return
	}
	old, exists := v.ZSet().Score(member)
	if exists {
		score += old
	}
	switch {
	case math.IsNaN(score) && !o.OnlyNew:
		c.Out.Error("ERR resulting score is not a number (NaN)")
	case !o.allows(old, exists, score):
		c.Out.Null()
	default:
		if !exists || score != old {
			v.ZSet().Put(member, score)
			c.Changed(c.Args[1], keyspace.ClassZSet, "zincr")
		}
		c.Out.Double(score)
	}
}
