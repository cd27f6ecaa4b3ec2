package bench

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
)

// This file has the rows of what applications send. Each repeats a unit of a few commands.

const (
	sketches, sessions, counters = 100, 10_000, 10_000
	leaderboardMembers           = 500_000
	streams, streamLength        = 100, 1000
	cacheBytes, cacheValueBytes  = 64 << 20, 200
	// endlessKeys is so many that each SET brings a new one.
	endlessKeys = 1 << 40
)

func applicationRow(id, title string) Row {
	row := rateRow(id, "applications", title, 1)
	row.CPUTarget = 1
	return row
}

// appendKey adds a word that ends in a number.
func appendKey(dst []byte, prefix string, n int) []byte {
	var name [64]byte
	return resp.AppendBulk(dst, strconv.AppendInt(append(name[:0], prefix...), int64(n), 10))
}

// appendOn adds a command on a numbered key. more is how many words the caller adds to it.
func appendOn(dst []byte, more int, name, prefix string, n int, args ...string) []byte {
	dst = appendKey(appendWords(dst, 1+len(args)+more, name), prefix, n)
	for _, arg := range args {
		dst = resp.AppendBulkString(dst, arg)
	}
	return dst
}

func applicationWorkloads() (all []workload) {
	for _, a := range []application{sketchCounting(), caching(), rateCounting(), sessionKeeping(), ranking(), streamAppending(),
		setting(applicationRow("set-expiring", "SET with a short expiry"), nil, "PX", "100"),
		setting(applicationRow("set-aof", "SET with the AOF on"), []string{"--appendonly", "yes"}),
	} {
		all = append(all, workload{[]Row{a.row}, a.runAlone})
	}
	unpipelined := setting(rateRow("cluster-set-p1", "applications", "SET in a 3+3 cluster, no pipelining (CPU of all nodes)", 0.9), nil)
	unpipelined.clients, unpipelined.inFlight, unpipelined.units = loadClients, 1, 200_000
	pipelined := setting(rateRow("cluster-set-p32", "applications", "The same, pipelines of 32", 1.25), nil)
	pipelined.clients, pipelined.inFlight = loadClients, deepPipeline
	return append(all, workload{[]Row{unpipelined.row}, unpipelined.runInCluster}, workload{[]Row{pipelined.row}, pipelined.runInCluster})
}

func sketchCounting() application {
	// So many elements make a sketch dense.
	const firstElements = 3000
	return application{
		row: applicationRow("pfadd", "PFADD to 100 dense keys"), units: 1_000_000, commands: 1,
		prepare: func(_ *trial, s *target) error {
			return s.Pipeline(sketches*firstElements/100, func(dst []byte, i int) []byte {
				dst = appendOn(dst, 100, "PFADD", "visitors:", i%sketches)
				for range 100 {
					dst = appendKey(dst, "", rand.Int())
				}
				return dst
			}, nil)
		},
		unit: func(dst []byte, _ string) []byte {
			return appendKey(appendOn(dst, 1, "PFADD", "visitors:", rand.IntN(sketches)), "", rand.Int())
		},
		check: func(_ *trial, s *target, units int) error {
			union, added := []string{"PFCOUNT"}, units+sketches*firstElements
			for i := range sketches {
				union = append(union, fmt.Sprint("visitors:", i))
			}
			return s.expectBetween(added*95/100, added*105/100, union...)
		},
	}
}

func caching() application {
	text := strings.Repeat("v", cacheValueBytes)
	set := func(dst []byte, _ string) []byte {
		return appendOn(dst, 0, "SET", "page:", rand.IntN(endlessKeys), text)
	}
	return application{
		row: applicationRow("cache-set", "SET of 200 bytes at maxmemory, allkeys-lru"), units: 1_000_000, commands: 1, unit: set,
		prepare: func(t *trial, s *target) error {
			limit := max(t.scaled(cacheBytes), 4<<20)
			return cmp.Or(s.run("CONFIG", "SET", "maxmemory", strconv.Itoa(limit), "maxmemory-policy", "allkeys-lru"),
				s.Pipeline(limit/cacheValueBytes, func(dst []byte, _ int) []byte { return set(dst, "") }, nil))
		},
		check: func(_ *trial, s *target, units int) error {
			stats, err := s.info("stats")
			if evicted, _ := stats.Int("evicted_keys"); err == nil && evicted < int64(units)*9/10 {
				return fmt.Errorf("wrong data: %d keys were evicted for %d new ones", evicted, units)
			}
			return err
		},
	}
}

func rateCounting() application {
	return application{
		row: applicationRow("multi-incr", "MULTI, INCR, EXPIRE, EXEC"), units: 500_000, commands: 4,
		unit: func(dst []byte, _ string) []byte {
			n := rand.IntN(counters)
			dst = appendOn(appendWords(dst, 0, "MULTI"), 0, "INCR", "hits:", n)
			return appendWords(appendOn(dst, 0, "EXPIRE", "hits:", n, "3600"), 0, "EXEC")
		},
		check: func(_ *trial, s *target, units int) error {
			return expectSum(s, units, counters, func(dst []byte, i int) []byte { return appendOn(dst, 0, "GET", "hits:", i) })
		},
	}
}

// expectSum adds up so many replies. A key that was never drawn counts as 0.
func expectSum(s *target, want, count int, read func(dst []byte, i int) []byte) error {
	sum := 0
	err := s.Pipeline(count, read, func(_ int, reply resp.Reply) error {
		n, _ := strconv.Atoi(reply.Text)
		sum += n
		return nil
	})
	if err == nil && sum != want {
		return fmt.Errorf("wrong data: the counts add up to %d, not %d", sum, want)
	}
	return err
}

func sessionKeeping() application {
	return application{
		row: applicationRow("session", "A session: HSET, EXPIRE, HGETALL"), units: 400_000, commands: 3,
		unit: func(dst []byte, _ string) []byte {
			n := rand.IntN(sessions)
			dst = appendKey(appendOn(dst, 1, "HSET", "session:", n, "user", "somebody", "theme", "dark", "seen"), "", rand.IntN(1e9))
			return appendOn(appendOn(dst, 0, "EXPIRE", "session:", n, "3600"), 0, "HGETALL", "session:", n)
		},
		check: func(_ *trial, s *target, _ int) error {
			key, err := s.Do("RANDOMKEY")
			return cmp.Or(err, s.expect(3, "HLEN", key.Text), s.expectBetween(1, 3600, "TTL", key.Text))
		},
	}
}

func ranking() application {
	var members int
	return application{
		row: applicationRow("leaderboard", "A leaderboard of 500,000: ZINCRBY, ZREVRANK, top ten"), units: 200_000, commands: 3,
		prepare: func(t *trial, s *target) error {
			members = t.scaled(leaderboardMembers)
			return s.Pipeline(members, func(dst []byte, i int) []byte {
				return appendKey(appendOn(dst, 1, "ZADD", "board:", 0, strconv.Itoa(i)), "player:", i)
			}, nil)
		},
		unit: func(dst []byte, _ string) []byte {
			player := rand.IntN(members)
			dst = appendKey(appendOn(dst, 1, "ZINCRBY", "board:", 0, "1"), "player:", player)
			dst = appendKey(appendOn(dst, 1, "ZREVRANK", "board:", 0), "player:", player)
			return appendOn(dst, 0, "ZREVRANGE", "board:", 0, "0", "9", "WITHSCORES")
		},
		check: func(_ *trial, s *target, units int) error {
			return expectSum(s, units+members*(members-1)/2, members, func(dst []byte, i int) []byte {
				return appendKey(appendOn(dst, 1, "ZSCORE", "board:", 0), "player:", i)
			})
		},
	}
}

func streamAppending() application {
	return application{
		row: applicationRow("xadd-capped", "XADD with MAXLEN ~"), units: 1_000_000, commands: 1,
		unit: func(dst []byte, _ string) []byte {
			dst = appendOn(dst, 1, "XADD", "events:", rand.IntN(streams), "MAXLEN", "~", strconv.Itoa(streamLength), "*", "kind", "click", "item")
			return appendKey(dst, "", rand.IntN(1e6))
		},
		check: func(_ *trial, s *target, units int) error {
			return s.expectBetween(min(units/streams/2, streamLength), 2*streamLength, "XLEN", "events:0")
		},
	}
}

func setting(row Row, serverArgs []string, options ...string) application {
	args := append([]string{strings.Repeat("v", plainValueBytes)}, options...)
	return application{
		row: row, units: 1_000_000, commands: 1, serverArgs: serverArgs,
		unit: func(dst []byte, tag string) []byte {
			return appendOn(dst, 0, "SET", tag, rand.IntN(loadKeyspace), args...)
		},
		check: func(_ *trial, s *target, _ int) error {
			if len(options) > 0 {
				return nil // its keys are gone by now
			}
			key, err := s.Do("RANDOMKEY")
			return cmp.Or(err, s.expect(plainValueBytes, "STRLEN", key.Text))
		},
	}
}
