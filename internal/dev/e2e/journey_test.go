package e2e

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/slots"
)

// journey follows a user from a Redis dump through a slot move and a failover.
type journey struct {
	*upCluster
	client     *redis.ClusterClient
	increments int64 // of journeyCounter so far
}

const (
	journeyStrings = 100_000
	journeyFields  = 1_000_000
	journeyHash    = "big-hash"
	journeyCounter = "counter"
)

var journeySlot = int(slots.ForKey([]byte(journeyHash)))

func TestFromRedisDumpThroughSlotMoveAndFailover(t *testing.T) {
	cli, benchmark := testkit.NeedTool(t, "redis-cli"), testkit.NeedTool(t, "redis-benchmark")
	dump := writeJourneyDump(t)

	j := &journey{upCluster: startUp(t, t.TempDir(), "--port", strconv.Itoa(testkit.Ports(t, 6)), "--", "--cluster-node-timeout", nodeTimeoutMs)}
	seed := j.nodes[0]
	mustRunTool(t, sluice.Path, "import", "--addr", seed.Addr(), dump)
	j.client = testkit.ClusterClient(t, seed.Addr())
	j.readEverything(t)

	j.moveHashUnderWrites(t)
	j.failOverAndReturn(t)
	j.readEverything(t)

	report := mustRunTool(t, cli, "--cluster", "check", seed.Addr())
	if !strings.Contains(report, "All nodes agree") || !strings.Contains(report, "All 16384 slots covered") || regexp.MustCompile(`ERR|WARNING`).MatchString(report) {
		t.Errorf("redis-cli --cluster check:\n%s", report)
	}
	report = mustRunTool(t, benchmark, "--cluster", "-p", strconv.Itoa(seed.Port), "-t", "set,get", "-n", "5000", "-q")
	if !regexp.MustCompile(`(?s)SET: [\d.]+ requests per second.*GET: [\d.]+ requests per second`).MatchString(report) {
		t.Errorf("redis-benchmark --cluster:\n%s", report)
	}
}

func writeJourneyDump(t *testing.T) string {
	source := testkit.StartRedis(t)
	const fill = `
		for i = 0, ARGV[1] - 1 do redis.call('SET', 'key:' .. i, 'string:' .. i) end
		for i = 0, ARGV[2] - 1 do redis.call('HSET', KEYS[1], 'field:' .. i, 'value:' .. i) end
		return redis.call('HSET', KEYS[1], ARGV[3], 0)`
	must(t, source.Do(testkit.Context(t), "EVAL", fill, 1, journeyHash, journeyStrings, journeyFields, journeyCounter).Err())
	must(t, source.Do(testkit.Context(t), "SAVE").Err())
	source.Kill()
	return filepath.Join(source.Dir, "dump.rdb")
}

func (j *journey) readEverything(t *testing.T) {
	t.Helper()
	ctx := testkit.Context(t)
	replies, err := j.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for i := range journeyStrings {
			pipe.Get(ctx, "key:"+strconv.Itoa(i))
		}
		return nil
	})
	must(t, err)
	for i, reply := range replies {
		if got := reply.(*redis.StringCmd).Val(); got != "string:"+strconv.Itoa(i) {
			t.Fatalf("key:%d is %q", i, got)
		}
	}
	hash, err := j.client.HGetAll(ctx, journeyHash).Result()
	must(t, err)
	if len(hash) != journeyFields+1 || hash[journeyCounter] != strconv.FormatInt(j.increments, 10) {
		t.Fatalf("the hash has %d fields and its counter is %q after %d increments", len(hash), hash[journeyCounter], j.increments)
	}
	for i := range journeyFields {
		if got := hash["field:"+strconv.Itoa(i)]; got != "value:"+strconv.Itoa(i) {
			t.Fatalf("field:%d is %q", i, got)
		}
	}
	testkit.EventuallyNoError(t, "the count of keys", func() error {
		if keys, err := j.client.DBSize(ctx).Result(); keys != journeyStrings+1 {
			return fmt.Errorf("it is %d, %w", keys, err)
		}
		return nil
	})
}

// shardOf returns the primary and the replica that hold a slot.
func (j *journey) shardOf(t *testing.T, slot int) (primary, replica *local.Server) {
	t.Helper()
	view, err := j.nodes[0].View(testkit.Context(t))
	must(t, err)
	owner, _ := view.Owner(slot)
	for _, node := range j.nodes {
		if member, _ := view.At(node.Addr()); member.ID == owner.ID {
			primary = node
		} else if member.PrimaryID == owner.ID {
			replica = node
		}
	}
	if primary == nil || replica == nil {
		t.Fatalf("slot %d has no primary and replica in %v", slot, view)
	}
	return primary, replica
}

func (j *journey) moveHashUnderWrites(t *testing.T) {
	source, sourceReplica := j.shardOf(t, journeySlot)
	target, _ := j.shardOf(t, (journeySlot+slots.Count/2)%slots.Count)
	usedBefore, freedBefore := infoInt(t, source, "used_memory"), infoInt(t, source, "lazyfreed_objects")

	var count atomic.Int64
	writing, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- j.increment(t.Context(), writing, &count) }()
	keepsWriting := func() {
		from := count.Load()
		testkit.Eventually(t, "more increments", func() bool { return count.Load() > from+100 || len(ended) > 0 })
	}
	keepsWriting()
	output := mustRunTool(t, sluice.Path, "migrate", "--addr", source.Addr(), "--slots", strconv.Itoa(journeySlot), "--to", target.Addr())
	keepsWriting()
	stop()
	must(t, <-ended)
	j.increments = count.Load()

	if !strings.Contains(output, journeyHash) {
		t.Errorf("sluice migrate does not name the big key:\n%s", output)
	}
	if got, err := target.Do(t.Context(), "HGET", journeyHash, journeyCounter).Int64(); got != j.increments {
		t.Fatalf("the target counts %d of %d increments, %v", got, j.increments, err)
	}
	const hashBytes = journeyFields * int64(len("field:value:")) // far less than its true size
	for _, node := range []*local.Server{source, sourceReplica} {
		testkit.Eventually(t, "the lazy-free worker of "+node.Addr()+" to give the hash back", func() bool {
			return infoInt(t, node, "lazyfree_pending_objects") == 0 && infoInt(t, node, "used_memory") < usedBefore-hashBytes
		})
	}
	if freed := infoInt(t, source, "lazyfreed_objects"); freed <= freedBefore {
		t.Errorf("lazyfreed_objects went from %d to %d", freedBefore, freed)
	}
}

// increment counts up until writing ends, and fails on any gap or repeat.
func (j *journey) increment(ctx, writing context.Context, count *atomic.Int64) error {
	for writing.Err() == nil {
		got, err := j.client.HIncrBy(ctx, journeyHash, journeyCounter, 1).Result()
		if err != nil {
			return err
		}
		if want := count.Add(1); got != want {
			return fmt.Errorf("increment %d returned %d", want, got)
		}
	}
	return nil
}

func (j *journey) failOverAndReturn(t *testing.T) {
	victim, heir := j.shardOf(t, journeySlot)
	testkit.EventuallyNoError(t, "the replica to be in sync", func() error { return checkInSync(t, victim, heir) })
	fullSyncs := infoInt(t, heir, "sync_full")
	must(t, syscall.Kill(j.pids[victim.Addr()], syscall.SIGKILL))

	testkit.EventuallyNoError(t, "the replica to take over", func() error {
		got, err := heir.Do(t.Context(), "HGET", journeyHash, journeyCounter).Int64()
		if err == nil && got != j.increments {
			return local.GiveUp(fmt.Errorf("it counts %d of %d increments", got, j.increments))
		}
		return err
	})
	j.increments++
	must(t, heir.Do(t.Context(), "HINCRBY", journeyHash, journeyCounter, 1).Err())
	// With more changes than the backlog holds, only an RDB can bring the node back.
	filler := "{" + journeyHash + "}filler"
	for range 16 {
		must(t, heir.Do(t.Context(), "SET", filler, strings.Repeat("x", 1<<20)).Err())
	}
	must(t, heir.Do(t.Context(), "DEL", filler).Err())

	command := j.awaitOutput(t, `Node `+victim.Addr()+` .* has ended.*\n.*\n +(.*)\n`)[1]
	startBackground(t, "sh", "-c", "exec "+command)
	testkit.EventuallyNoError(t, "the node to return as a replica", func() error {
		return errors.Join(checkInSync(t, heir, victim), checkInSync(t, victim, victim))
	})
	if now := infoInt(t, heir, "sync_full"); now != fullSyncs+1 {
		t.Errorf("the new primary's count of full syncs went from %d to %d", fullSyncs, now)
	}
	replica := testkit.Client(t, victim.Addr()).Conn()
	must(t, replica.ReadOnly(t.Context()).Err())
	fields, counter := replica.HLen(t.Context(), journeyHash), replica.HGet(t.Context(), journeyHash, journeyCounter)
	if fields.Val() != journeyFields+1 || counter.Val() != strconv.FormatInt(j.increments, 10) {
		t.Fatalf("after %d increments the returned node has %v and %v", j.increments, fields, counter)
	}
}

// checkInSync passes once a primary offers a replica to clients.
func checkInSync(t *testing.T, primary, replica *local.Server) error {
	client := local.NewClient(primary.Addr())
	defer client.Close()
	shards, err := client.ClusterShards(t.Context()).Result()
	for _, shard := range shards {
		if slices.ContainsFunc(shard.Nodes, func(node redis.Node) bool {
			return int(node.Port) == replica.Port && node.Role == "replica" && node.Health == "online"
		}) {
			return nil
		}
	}
	return errors.Join(err, fmt.Errorf("CLUSTER SHARDS is %+v", shards))
}
