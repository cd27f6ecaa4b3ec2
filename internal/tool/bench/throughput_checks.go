package bench

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/local"
)

// expectDistinct checks a count against the number of different names among
// so many random draws from the keyspace.
func (t *trial) expectDistinct(s *target, draws, drawsPerRequest int, args ...string) error {
	keyspace := float64(t.scaled(loadKeyspace))
	expected := func(draws int) float64 { return keyspace * -math.Expm1(-float64(draws)/keyspace) }
	// The standard deviation is below a third of the keyspace's square root.
	slack := 3 * math.Sqrt(keyspace)
	return s.expectBetween(int(expected(draws)-slack), int(expected(draws+overshoot*drawsPerRequest)+slack), args...)
}

func checkRandomSets(t *trial, s *target, requests int) error {
	if err := t.expectDistinct(s, requests, 1, "DBSIZE"); err != nil {
		return err
	}
	sample := span{count: t.scaled(loadKeyspace)}.sample()
	var first string
	return s.Pipeline(len(sample), func(dst []byte, n int) []byte {
		return appendName(appendWords(dst, 1, "GET"), keyPrefix, sample[n])
	}, func(_ int, reply resp.Reply) error {
		// The tool gives every key the same value.
		if first = cmp.Or(first, reply.Text); reply.Kind != resp.KindNull && (len(reply.Text) != plainValueBytes || reply.Text != first) {
			return fmt.Errorf("wrong data: GET gave %v", reply)
		}
		return nil
	})
}

// fillKeyspace creates every key that the tool can ask for.
func fillKeyspace(t *trial, s *target, _ int) error {
	return s.load(plainKeys, span{count: t.scaled(loadKeyspace)})
}

func checkHits(t *trial, s *target, _ int) error {
	return s.check(getKey, span{count: t.scaled(loadKeyspace)}.sample())
}

func checkListHead(s *target, length int) error {
	reply, err := s.Do("LRANGE", "mylist", "0", strconv.Itoa(length-1))
	if err != nil {
		return err
	}
	for i := range length {
		if len(reply.Elems) != length || reply.Elems[i].Text != getKey.want(i) {
			return fmt.Errorf("wrong data: LRANGE gave %d items, and item %d is not as pushed", len(reply.Elems), i)
		}
	}
	return nil
}

// checkNoMissSince makes up for redis-benchmark, which takes a null for a good reply.
func checkNoMissSince(s *target, before local.Info) error {
	const misses = "keyspace_misses"
	after, err := s.info("stats")
	if err == nil && after[misses] != before[misses] {
		return fmt.Errorf("wrong data: %s went from %s to %s, though every key exists", misses, before[misses], after[misses])
	}
	return err
}

// checkCounters adds up all the counters that the tool can have incremented.
func checkCounters(t *trial, s *target, requests int) error {
	if err := t.expectDistinct(s, requests, 1, "DBSIZE"); err != nil {
		return err
	}
	total := 0
	err := s.Pipeline(t.scaled(loadKeyspace), func(dst []byte, i int) []byte {
		return appendWords(dst, 0, "GET", fmt.Sprintf("counter:%012d", i))
	}, func(_ int, reply resp.Reply) error {
		count, err := strconv.Atoi(reply.Text)
		if reply.Kind != resp.KindNull && (err != nil || count < 1) {
			return fmt.Errorf("wrong data: a counter is %v", reply)
		}
		total += count
		return nil
	})
	if err == nil && (total < requests || total > requests+overshoot) {
		return fmt.Errorf("wrong data: the counters add up to %d after %d increments", total, requests)
	}
	return err
}
