package command

import (
	"math"
	"time"

	"github.com/sluice/sluice/internal/redis/longdouble"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// MultiPop is a request to take elements from the first of some keys that has any.
type MultiPop struct {
	Keys [][]byte
	// FromBack picks the end with the highest positions.
	FromBack bool
	Count    int64
}

// End parses a word that names one of two ends, and reports whether it is back.
func (c *Call) End(i int, front, back string) (isBack, ok bool) {
	isBack = c.Is(i, back)
	if ok = isBack || c.Is(i, front); !ok {
		c.Out.Error(ErrSyntax)
	}
	return isBack, ok
}

// MultiPop parses "numkeys key... front|back [COUNT n]" from argument i on.
func (c *Call) MultiPop(i int, front, back string) (pop MultiPop, ok bool) {
	keyCount, ok := c.IntIn(i, 1, math.MaxInt64, "ERR numkeys should be greater than 0")
	if !ok {
		return pop, false
	}
	end := i + 1 + int(min(keyCount, int64(len(c.Args))))
	if pop.FromBack, ok = c.End(end, front, back); !ok {
		return pop, false
	}
	pop.Keys, pop.Count = c.Args[i+1:end], 1
	next := end + 1
	if c.Is(next, "count") && next+1 < len(c.Args) {
		if pop.Count, ok = c.IntIn(next+1, 1, math.MaxInt64, "ERR count should be greater than 0"); !ok {
			return pop, false
		}
		next += 2
	}
	if next < len(c.Args) {
		c.Out.Error(ErrSyntax)
		return pop, false
	}
	return pop, true
}

// PopTimeout is TimeoutSeconds with Redis's error for a number that only a long
// double can hold.
func (c *Call) PopTimeout(i int) (time.Duration, bool) {
	if _, isDouble := ParseFloat(c.Args[i]); !isDouble {
		if _, isNumber := longdouble.Parse(c.Args[i]); isNumber {
			return c.timeout(math.Inf(1))
		}
	}
	return c.TimeoutSeconds(i)
}

// FirstFilled borrows the value of the first of keys that exists. If none does it
// replies with a null array or, for a blocking command, blocks for the timeout in
// argument timeoutAt. ok is false if it has replied or blocked.
func (c *Call) FirstFilled(keys [][]byte, kind value.Kind, timeoutAt int) (key []byte, v value.Value, ok bool) {
	var timeout time.Duration
	blocking := c.Spec.Flags.Has(Blocking)
	if blocking {
		if timeout, ok = c.PopTimeout(timeoutAt); !ok {
			return nil, v, false
		}
	}
	for _, key := range keys {
		if v, ok = c.Read(key, kind); !ok || v.Exists() {
			return key, v, ok
		}
		c.Pacer.Step()
	}
	if blocking {
		c.Block(kind, keys, timeout, (*resp.Writer).NullArray)
	} else {
		c.Out.NullArray()
	}
	return nil, v, false
}
