package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/local"
)

// redis-benchmark's settings, for the rows that have none of their own.
const (
	loadClients  = 50
	loadKeyspace = 1_000_000
	deepPipeline = 32
)

// burst is one run of redis-benchmark.
type burst struct {
	row      Row
	args     []string // select the test
	pipeline int
	requests int // at scale 1
	// clients and keyspace are 0 for loadClients and loadKeyspace.
	clients, keyspace int
	// prepare fills the server beforehand, and check reads it afterwards. Each
	// gets the scaled number of requests, and may be nil.
	prepare, check func(t *trial, s *target, requests int) error
	findsAll       bool // no request may miss its key
}

func rateRow(id, group, title string, ratio float64) Row {
	return Row{ID: id, Group: group, Title: title, Unit: perSecond, Target: Target{ratioAtLeast, ratio}}
}

func throughputWorkloads() []workload {
	set := func(row Row, pipeline, requests int) burst {
		return burst{row: row, args: []string{"-t", "set"}, pipeline: pipeline, requests: requests, check: checkRandomSets}
	}
	get := func(row Row, pipeline, requests int) burst {
		return burst{row: row, args: []string{"-t", "get"}, pipeline: pipeline, requests: requests, prepare: fillKeyspace, check: checkHits, findsAll: true}
	}
	var all []workload
	for _, b := range slices.Concat([]burst{
		set(rateRow("set-p32", "throughput", "SET, pipelines of 32", 1.5), deepPipeline, 2_000_000),
		get(rateRow("get-p32", "throughput", "GET, pipelines of 32", 1.5), deepPipeline, 2_000_000),
		set(rateRow("set-p1", "throughput", "SET, no pipelining", 0.95), 1, 200_000),
		get(rateRow("get-p1", "throughput", "GET, no pipelining", 0.95), 1, 200_000),
	}, commandBursts(), scriptBursts()) {
		all = append(all, workload{[]Row{b.row}, onEmptyServer(b.run)})
	}
	for _, b := range []burst{
		set(rateRow("replicated-set-p32", "replicated", "SET with a replica (Sluice waits for it), pipelines of 32", 1), deepPipeline, 1_000_000),
		set(rateRow("replicated-set-p1", "replicated", "SET with a replica (Sluice waits for it), no pipelining", 0.6), 1, 100_000),
	} {
		all = append(all, workload{[]Row{b.row}, b.runReplicated})
	}
	return all
}

// commandBursts are the rest of redis-benchmark's default tests, under the key
// names that it uses.
func commandBursts() []burst {
	test := func(name string, requests int, prepare, check func(*trial, *target, int) error) burst {
		row := rateRow(strings.ReplaceAll(name, "_", "-"), "commands", strings.ToUpper(name)+", pipelines of 32", 1)
		return burst{row: row, args: []string{"-t", name}, pipeline: deepPipeline, requests: requests, prepare: prepare, check: check}
	}
	fill := func(kind elements, key string) func(*trial, *target, int) error {
		return func(_ *trial, s *target, requests int) error { return s.load(kind, span{count: requests}, key) }
	}
	drained := func(key string) func(*trial, *target, int) error {
		return func(_ *trial, s *target, _ int) error { return s.expect(0, "EXISTS", key) }
	}
	distinct := func(perRequest int, args ...string) func(*trial, *target, int) error {
		return func(t *trial, s *target, requests int) error {
			return t.expectDistinct(s, perRequest*requests, perRequest, args...)
		}
	}
	pushed := func(_ *trial, s *target, requests int) error {
		return s.expectBetween(requests, requests+overshoot, "LLEN", "mylist")
	}
	bursts := []burst{
		test("ping_inline", 1_000_000, nil, nil),
		test("ping_mbulk", 1_000_000, nil, nil),
		test("incr", 500_000, nil, checkCounters),
		test("lpush", 1_000_000, nil, pushed),
		test("rpush", 1_000_000, nil, pushed),
		test("lpop", 1_000_000, fill(listItems, "mylist"), drained("mylist")),
		test("rpop", 1_000_000, fill(listItems, "mylist"), drained("mylist")),
		test("sadd", 500_000, nil, distinct(1, "SCARD", "myset")),
		test("hset", 500_000, nil, distinct(1, "HLEN", "myhash")),
		test("spop", 500_000, fill(setMembers, "myset"), drained("myset")),
		test("zadd", 300_000, nil, distinct(1, "ZCARD", "myzset")),
		test("zpopmin", 300_000, fill(scoredMembers, "myzset"), drained("myzset")),
		test("mset", 100_000, nil, distinct(10, "DBSIZE")),
	}
	for _, length := range []int{100, 300, 500, 600} {
		// The tool's own LRANGE tests begin with pushes, which would count in the CPU time.
		b := test(fmt.Sprintf("lrange_%d", length), 8_000_000/length,
			func(_ *trial, s *target, _ int) error { return s.load(listItems, span{count: 1000}, "mylist") },
			func(_ *trial, s *target, _ int) error { return checkListHead(s, length) })
		b.args = []string{"LRANGE", "mylist", "0", strconv.Itoa(length - 1)}
		bursts = append(bursts, b)
	}
	return bursts
}

// overshoot is how many more requests than asked redis-benchmark may send.
const overshoot = 2 * loadClients * deepPipeline

func (b burst) run(t *trial, s *target) error {
	rate, cpu, err := b.fire(t, s)
	if err == nil {
		t.recordRate(b.row, rate, cpu)
	}
	return err
}

// runReplicated uses a cluster of one shard, so each server has its default
// durability: Sluice waits for the replica and Redis does not.
func (b burst) runReplicated(t *trial) error {
	nodes, err := t.startCluster(1, 1)
	if err != nil {
		return err
	}
	primary, replica := nodes[0], nodes[1]
	rate, cpu, err := b.fire(t, primary)
	if err != nil {
		return err
	}
	keys, err := primary.Do("DBSIZE")
	if err != nil {
		return err
	}
	err = t.await(func() error {
		if reply, err := replica.Do("PING"); err != nil && reply.Err() == nil {
			return local.GiveUp(fmt.Errorf("the replica is gone: %w", err))
		}
		return replica.expect(int(keys.Int), "DBSIZE")
	})
	if err != nil {
		return err
	}
	t.recordRate(b.row, rate, cpu)
	return nil
}

func (t *trial) recordRate(row Row, rate float64, cpuPerRequest time.Duration) {
	figure := t.figures[row.ID]
	figure.CPUSamples = append(figure.CPUSamples, float64(cpuPerRequest)/float64(time.Microsecond))
	t.record(row, rate)
}

// fire returns the requests a second, and the server's processor time for each.
func (b burst) fire(t *trial, s *target) (rate float64, cpuPerRequest time.Duration, err error) {
	// Fewer requests than this would be over within the tool's clock tick.
	requests := max(t.scaled(b.requests), 4*loadClients*b.pipeline)
	if b.prepare != nil {
		if err := b.prepare(t, s, requests); err != nil {
			return 0, 0, err
		}
	}
	var stats local.Info
	if b.findsAll {
		if stats, err = s.info("stats"); err != nil {
			return 0, 0, err
		}
	}
	before, err := s.cpuTime()
	if err != nil {
		return 0, 0, err
	}
	host, port, _ := net.SplitHostPort(s.addr) // it has been dialled
	login := t.subject.access.ToolArgs()
	if password := t.subject.access.Password; password != "" {
		login = append(login, "-a", password) // it reads no variable
	}
	output, err := t.runTool("redis-benchmark", slices.Concat(login, []string{
		"-h", host, "-p", port, "--csv", "-n", strconv.Itoa(requests), "-r", strconv.Itoa(max(1, t.scaled(cmp.Or(b.keyspace, loadKeyspace)))),
		"-d", strconv.Itoa(plainValueBytes), "-c", strconv.Itoa(cmp.Or(b.clients, loadClients)), "-P", strconv.Itoa(b.pipeline),
	}, b.args)...)
	if err != nil {
		return 0, 0, err
	}
	after, err := s.cpuTime()
	if err == nil && b.findsAll {
		err = checkNoMissSince(s, stats)
	}
	if err == nil && b.check != nil {
		err = b.check(t, s, requests)
	}
	rate, parseErr := parseRate(output)
	return rate, (after - before) / time.Duration(requests), cmp.Or(err, parseErr)
}

// numericField finds a number in redis-benchmark's CSV. That is no real CSV, since it does
// not escape the quotes in a command.
var numericField = regexp.MustCompile(`","([0-9.]+|inf)"`)

// parseRate reads the last line of the CSV: a name, then a rate.
func parseRate(output []byte) (float64, error) {
	output = bytes.TrimSpace(output)
	if field := numericField.FindSubmatch(output[bytes.LastIndexByte(output, '\n')+1:]); field != nil {
		if rate, err := strconv.ParseFloat(string(field[1]), 64); err == nil && rate > 0 && !math.IsInf(rate, 0) {
			return rate, nil
		}
	}
	return 0, fmt.Errorf("redis-benchmark gave no rate: %q", output)
}
