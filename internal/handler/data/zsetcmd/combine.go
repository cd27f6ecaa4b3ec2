package zsetcmd

import (
	"math"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// outcome is what a command does with a combination, which decides its options.
type outcome uint8

const (
	listed outcome = iota
	stored
	counted
)

// parse reads "numkeys key... options" and borrows the keys.
func (op operation) parse(c *command.Call, outcome outcome) (*combination, bool) {
	countAt := c.Spec.Keys[len(c.Spec.Keys)-1].Index
	keyCount, ok := c.Int(countAt)
	switch {
	case !ok:
		return nil, false
	case keyCount < 1:
		c.Out.Errorf("ERR at least 1 input key is needed for '%s' command", c.Spec.Name)
		return nil, false
	case keyCount >= int64(len(c.Args)-countAt):
		c.Out.Error(command.ErrSyntax)
		return nil, false
	}
	mix := &combination{operation: op, inputs: make([]input, keyCount), store: c.Store()}
	for i := range mix.inputs {
		v := c.Tx.Get(c.Args[countAt+1+i])
		if v.Exists() && v.Kind() != value.KindZSet && v.Kind() != value.KindSet {
			c.Out.Error(command.ErrWrongType)
			return nil, false
		}
		mix.inputs[i] = input{Value: v, weight: 1}
		c.Pacer.Step()
	}
	return mix, mix.parseOptions(c, countAt+1+len(mix.inputs), outcome)
}

func (mix *combination) parseOptions(c *command.Call, first int, outcome outcome) bool {
	weighs, ok := mix.operation != difference && outcome != counted, true
	for i := first; i < len(c.Args) && ok; i++ {
		switch left := len(c.Args) - i - 1; {
		case weighs && left >= len(mix.inputs) && c.Is(i, "weights"):
			ok = mix.parseWeights(c, i+1)
			i += len(mix.inputs)
		case weighs && c.Is(i, "aggregate") && c.Is(i+1, "sum"):
			mix.aggregate, i = sum, i+1
		case weighs && c.Is(i, "aggregate") && c.Is(i+1, "min"):
			mix.aggregate, i = minimum, i+1
		case weighs && c.Is(i, "aggregate") && c.Is(i+1, "max"):
			mix.aggregate, i = maximum, i+1
		case outcome == listed && c.Is(i, "withscores"):
			mix.withScores = true
		case outcome == counted && left >= 1 && c.Is(i, "limit"):
			i++
			mix.limit, ok = c.IntIn(i, 0, math.MaxInt64, "ERR LIMIT can't be negative")
		default:
			c.Out.Error(command.ErrSyntax)
			return false
		}
	}
	return ok
}

func (mix *combination) parseWeights(c *command.Call, first int) (ok bool) {
	for i := range mix.inputs {
		if mix.inputs[i].weight, ok = command.ParseFloat(c.Args[first+i]); !ok {
			c.Out.Error("ERR weight value is not a float")
			return false
		}
		c.Pacer.Step()
	}
	return true
}

// sources returns the inputs' values.
func (mix *combination) sources() []value.Value {
	sources := make([]value.Value, len(mix.inputs))
	for i := range sources {
		sources[i] = mix.inputs[i].Value
	}
	return sources
}

func (mix *combination) mayBuild(c *command.Call) bool {
	_, sizeBytes := mix.effort()
	return c.MayBuild(int64(sizeBytes))
}

// start sets the values to work on, which may be clones, and how to pace the work.
func (mix *combination) start(sources []value.Value, step func()) {
	for i := range sources {
		mix.inputs[i].Value = sources[i]
	}
	mix.step = step
}

// answer calls write at once if the work is small, and otherwise later, with the
// inputs frozen and their keys free.
func (mix *combination) answer(c *command.Call, write func(*resp.Writer) error) {
	if command.IsSmallReply(mix.effort()) {
		mix.step = c.Pacer.Step
		_ = write(c.Out) // only a deferred reply can fail
		return
	}
	c.StreamAll(mix.sources(), func(w *resp.Writer, sources []value.Value) error {
		mix.start(sources, new(pace.Pacer).Step)
		return write(w)
	})
}

func (op operation) reply(c *command.Call) {
	mix, ok := op.parse(c, listed)
	if !ok || !mix.mayBuild(c) {
		return
	}
	keys, shape := c.Keyspace(), layoutFor(c, mix.withScores)
	mix.answer(c, func(w *resp.Writer) error {
		return mix.gather().write(w, shape, keys.Discard)
	})
}

func (op operation) store(c *command.Call) {
	mix, ok := op.parse(c, stored)
	if !ok || !mix.mayBuild(c) {
		return
	}
	keys := c.Args[3 : 3+len(mix.inputs)]
	result := c.BuildAside(keys, mix.sources(), command.CopySteps(mix.effort()), func(sources []value.Value) value.Value {
		mix.start(sources, c.Pacer.Step)
		return mix.gather().toSet()
	})
	c.StoreResult(c.Args[1], result, keyspace.ClassZSet, c.Spec.Name)
}

func countIntersection(c *command.Call) {
	mix, ok := intersection.parse(c, counted)
	if !ok {
		return
	}
	mix.answer(c, func(w *resp.Writer) error {
		var count int64
		mix.intersect(func([]byte, float64) bool {
			count++
			return count != mix.limit
		})
		w.Int(count)
		return nil
	})
}
