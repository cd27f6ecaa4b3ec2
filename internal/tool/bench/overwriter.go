package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

const overwritesPerMs = 100

// overwriter gives plain keys new values, in a random order that it can replay.
type overwriter struct {
	keys int
	sent int
}

func (o *overwriter) order() (next func() int) {
	random := rand.New(rand.NewPCG(1, 2))
	return func() int { return random.IntN(o.keys) }
}

// run writes at a steady rate until ctx ends.
func (o *overwriter) run(ctx context.Context, t *trial, addr string) error {
	conn, err := t.dial(addr)
	if err != nil {
		return err
	}
	next := o.order()
	for start := time.Now(); ctx.Err() == nil && err == nil; time.Sleep(time.Millisecond) {
		due := int(time.Since(start).Milliseconds())*overwritesPerMs - o.sent
		o.sent += due
		err = conn.Pipeline(due, func(dst []byte, _ int) []byte {
			i := next()
			return appendValue(appendName(appendWords(dst, 2, "SET"), keyPrefix, i), o.keys+i, plainValueBytes)
		}, nil)
	}
	return err
}

// checkSnapshot reads a sample from a server that has loaded a snapshot taken during run.
func (o *overwriter) checkSnapshot(s *target) error {
	sample, values := span{count: o.keys}.sample(), map[int]string{}
	err := s.Pipeline(len(sample), func(dst []byte, n int) []byte {
		return appendName(appendWords(dst, 1, "GET"), keyPrefix, sample[n])
	}, func(n int, reply resp.Reply) error {
		values[sample[n]] = reply.Text
		return nil
	})
	if err != nil {
		return err
	}
	return o.checkOneMoment(values)
}

// checkOneMoment demands that the values, by index, show all writes up to some point
// and none after it.
func (o *overwriter) checkOneMoment(values map[int]string) error {
	written, next := map[int]bool{}, o.order()
	for range o.sent {
		i := next()
		if value, sampled := values[i]; sampled {
			if value != getKey.want(o.keys+i) {
				break
			}
			written[i] = true
		}
	}
	for i, value := range values {
		if !written[i] && value != getKey.want(i) {
			return fmt.Errorf("wrong data: the snapshot is not of one moment: %s is %q", nameOf(keyPrefix, i), value)
		}
	}
	return nil
}
