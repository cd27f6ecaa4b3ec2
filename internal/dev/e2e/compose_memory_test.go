package e2e

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/observe/status"
)

const (
	containerBytes = 96 << 20
	// The values of versionedKeyCount are more than three containers hold.
	versionedValueBytes = 10_000
	versionedKeyCount   = 3 * containerBytes / versionedValueBytes
	versionedBatch      = 50
)

// versionedKeys writes numbered versions of keys, and knows which versions each may have.
type versionedKeys struct {
	client  *redis.ClusterClient
	padding string // it does not compress
	// A key's version is from acknowledged to attempted. Both are 0 for a missing key.
	acknowledged, attempted [versionedKeyCount]int
	writes                  atomic.Int64
}

// write gives keys their next versions, and returns how many were refused for want of memory.
func (v *versionedKeys) write(ctx context.Context, keys []int) (refused int) {
	pipeline := v.client.Pipeline()
	for _, key := range keys {
		v.attempted[key]++
		pipeline.Set(ctx, strconv.Itoa(key), fmt.Sprintf("%09d%s", v.attempted[key], v.padding), 0)
	}
	results, _ := pipeline.Exec(ctx)
	for i, result := range results {
		if err := result.Err(); err == nil {
			v.acknowledged[keys[i]] = v.attempted[keys[i]]
			v.writes.Add(1)
		} else if redis.HasErrorPrefix(err, "OOM") {
			refused++
		}
	}
	return refused
}

// fill writes until every shard is full, and then deletes an eighth. It returns the other keys.
func (v *versionedKeys) fill(t *testing.T) (kept []int) {
	for first, refused := 0, 0; refused < versionedBatch; first += versionedBatch {
		if first+versionedBatch > versionedKeyCount {
			t.Fatal("the cluster took more than its containers hold")
		}
		var keys []int
		for i := range versionedBatch {
			keys = append(keys, first+i)
		}
		refused = v.write(t.Context(), keys)
	}
	testkit.EventuallyNoError(t, "deletions on full nodes", func() error {
		pipeline := v.client.Pipeline()
		for key := 0; key < versionedKeyCount; key += 8 {
			pipeline.Del(t.Context(), strconv.Itoa(key))
		}
		_, err := pipeline.Exec(t.Context())
		return err
	})
	for key, version := range v.acknowledged {
		if key%8 == 0 {
			v.acknowledged[key], v.attempted[key] = 0, 0
		} else if version > 0 {
			kept = append(kept, key)
		}
	}
	return kept
}

// overwrite goes round the keys until stop returns.
func (v *versionedKeys) overwrite(t *testing.T, keys []int) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	writer.Go(func() {
		for at := 0; tick.Sleep(ctx, 5*time.Millisecond); at = (at + versionedBatch) % len(keys) {
			v.write(t.Context(), keys[at:min(at+versionedBatch, len(keys))])
		}
	})
	stop = func() {
		cancel()
		writer.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func (v *versionedKeys) verify(t *testing.T) {
	var versions [versionedKeyCount]*redis.StringCmd
	testkit.EventuallyNoError(t, "all keys to be read", func() error {
		pipeline := v.client.Pipeline()
		for key := range versions {
			versions[key] = pipeline.GetRange(t.Context(), strconv.Itoa(key), 0, 8)
		}
		_, err := pipeline.Exec(t.Context())
		return err
	})
	for key, text := range versions {
		if got, _ := strconv.Atoi(text.Val()); got < v.acknowledged[key] || got > v.attempted[key] {
			t.Fatalf("key %d has version %d; %d was acknowledged, and %d attempted", key, got, v.acknowledged[key], v.attempted[key])
		}
	}
}

func checkComposeStaysWithinMemory(t *testing.T, p *composeProject) {
	p.memoryLimit = strconv.Itoa(containerBytes)
	p.run("up", "-d")
	p.awaitWell(p.hostAddr(1), 6)
	v := &versionedKeys{client: redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{p.hostAddr(1), p.hostAddr(2)}, Password: p.password, DialerRetries: 1})}
	defer v.client.Close()
	for len(v.padding) < versionedValueBytes {
		v.padding += rand.Text()
	}
	if got := p.infoField(1, "process_memory_limit"); got != p.memoryLimit {
		t.Fatalf("the node takes its limit to be %s", got)
	}
	keys := v.fill(t)
	t.Log(len(keys), "keys are left after the fill")
	stop := v.overwrite(t, keys)

	for node := 1; node <= 6; node++ {
		for _, command := range []string{"BGSAVE", "BGREWRITEAOF"} {
			_ = p.client(node).Do(t.Context(), command).Err() // a rewrite may be running already
		}
	}
	for node := 1; node <= 6; node++ {
		p.awaitSuccess(node, "BGSAVE", "rdb_bgsave_in_progress", "rdb_last_bgsave_status")
		p.awaitSuccess(node, "BGREWRITEAOF", "aof_rewrite_in_progress", "aof_last_bgrewrite_status")
	}
	t.Log("saved and rewritten")

	// A replica that is full misses more than the backlog holds.
	shards := p.soundShards()
	primary, replica := serviceOf(shards[0].Nodes[0]), serviceOf(shards[0].Nodes[1])
	mustRunTool(t, "docker", "pause", p.container(replica))
	syncs, offset := p.infoField(primary, "sync_full"), p.infoNumber(primary, "master_repl_offset")
	testkit.Eventually(t, "the primary to go on alone", func() bool {
		must(t, p.client(primary).Do(t.Context(), "CLIENT", "KILL", "TYPE", "replica").Err()) // or the log would keep what it lacks
		return p.infoNumber(primary, "repl_backlog_first_byte_offset") > offset+1
	})
	mustRunTool(t, "docker", "unpause", p.container(replica))
	testkit.Eventually(t, "a full sync", func() bool { return p.infoField(primary, "sync_full") != syncs })
	shards = p.soundShards()
	t.Log("synced")

	source, target := serviceOf(shards[1].Nodes[0]), shards[2].Nodes[0].ID
	first, _ := strconv.Atoi(strings.Split(shards[1].Slots, "-")[0])
	for _, move := range []struct {
		slots  int
		ending string
	}{{4000, "failed: the target does not have enough memory"}, {300, "success: "}} {
		must(t, p.client(source).Do(t.Context(), "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", first, first+move.slots-1, "NODE", target).Err())
		p.awaitReport(p.hostAddr(source), "a move that ends in "+move.ending, func(r *status.Report) bool {
			last := len(r.Moves) - 1
			return last >= 0 && r.Moves[last].SlotCount == move.slots && strings.HasPrefix(r.Moves[last].State+": "+r.Moves[last].Reason, move.ending)
		})
	}
	t.Log("moved")

	shards = p.soundShards()
	victim, heir := serviceOf(shards[2].Nodes[0]), serviceOf(shards[2].Nodes[1])
	p.wantNoOOMKill()
	mustRunTool(t, "docker", "kill", p.container(victim))
	testkit.Eventually(t, "the failover", func() bool { return p.infoField(heir, "role") == "master" })
	mustRunTool(t, "docker", "start", p.container(victim))
	p.soundShards()
	written := v.writes.Load()
	testkit.Eventually(t, "writes to go on", func() bool { return v.writes.Load() > written+10*versionedBatch })
	stop()
	v.verify(t)
	p.wantNoOOMKill()
}

func serviceOf(node status.Node) int { return int(node.Addr[len("node")] - '0') }

func (p *composeProject) client(node int) *redis.Client {
	if p.clients[node] == nil {
		p.clients[node] = redis.NewClient(&redis.Options{Addr: p.hostAddr(node), Password: p.password, ReadTimeout: testkit.Patience})
		p.t.Cleanup(func() { p.clients[node].Close() })
	}
	return p.clients[node]
}

func (p *composeProject) infoField(node int, field string) string {
	p.t.Helper()
	text, err := p.client(node).Info(p.t.Context(), "everything").Result()
	must(p.t, err)
	_, rest, _ := strings.Cut(text, "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func (p *composeProject) infoNumber(node int, field string) int64 {
	p.t.Helper()
	n, err := strconv.ParseInt(p.infoField(node, field), 10, 64)
	must(p.t, err)
	return n
}

// awaitSuccess repeats a background job that the node has given up for want of memory.
func (p *composeProject) awaitSuccess(node int, command, runningField, statusField string) {
	p.t.Helper()
	testkit.Eventually(p.t, command+" to succeed", func() bool {
		if p.infoField(node, runningField) != "0" {
			return false
		}
		succeeded := p.infoField(node, statusField) == "ok"
		if !succeeded {
			_ = p.client(node).Do(p.t.Context(), command).Err() // the node may have tried again by itself
		}
		return succeeded
	})
}

// soundShards waits until every replica is in sync.
func (p *composeProject) soundShards() (shards []status.Shard) {
	p.t.Helper()
	p.awaitReport(p.hostAddr(1), "every replica to be in sync", func(r *status.Report) bool {
		shards = r.Shards
		for _, node := range r.Nodes() {
			if !node.InSync || node.Down || node.Reading == nil {
				return false
			}
		}
		return len(shards) == 3
	})
	return shards
}

func (p *composeProject) wantNoOOMKill() {
	p.t.Helper()
	for node := 1; node <= 6; node++ {
		const format = "{{.HostConfig.Memory}} {{.State.Running}} {{.State.OOMKilled}} {{.RestartCount}}"
		if got := strings.TrimSpace(mustRunTool(p.t, "docker", "inspect", "--format", format, p.container(node))); got != p.memoryLimit+" true false 0" {
			p.t.Fatalf("node%d's limit, whether it runs, whether it ran out of memory, and its restarts: %s", node, got)
		}
	}
}
