package verify

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/internal/tool/source"
)

// fill writes every type. With ARGV[1] it writes what has no order backwards.
const fill = `
local first, last, step = 1, 20000, 1
if ARGV[1] then first, last, step = last, first, -1 end
for i = first, last, step do redis.call('hset', 'big', i, redis.sha1hex(i)) end
for i = first, last, step * 1999 do
  local n = ARGV[1] and i - 9 or i
  redis.call('sadd', 'set', n) redis.call('zadd', 'zset', n / 7, n)
end
redis.call('rpush', 'list', 'a', 'b') redis.call('rpush', 'split', 'ab', 'c')
redis.call('mset', 'string', 12345, 'timed', 'x', 'retyped', 'x', 'lost', 'x')
redis.call('pexpireat', 'timed', 4000000000000)
redis.call('xadd', 'stream', '1-1', 'f', 'v') redis.call('xgroup', 'create', 'stream', 'g', 0)
redis.call('xreadgroup', 'group', 'g', 'c', 'streams', 'stream', '>')
return 1`

func compare(t *testing.T, addr, reference string, options Options) Result {
	t.Helper()
	var stores [2]*source.Store
	for i, addr := range []string{addr, reference} {
		store, err := source.Open(t.Context(), addr, client.Access{})
		if err != nil {
			t.Fatal(err)
		}
		defer store.Close()
		stores[i] = store
	}
	options.DB = importer.AllDatabases
	result, err := Compare(t.Context(), stores[0], stores[1], options)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func filled(t *testing.T, addr string, args ...any) string {
	if err := testkit.Client(t, addr).Eval(t.Context(), fill, nil, args...).Err(); err != nil {
		t.Fatal(err)
	}
	return addr
}

func TestRedisAndSluiceAgreeWhateverTheirEncodings(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, "--repl-diskless-sync-delay", "0")
	result := compare(t, filled(t, nodetest.Start(t).Addr(), "backwards"), filled(t, redis.Addr()), Options{})
	if !result.Equal || result.Keys != 10 || result.LookedAgain != 0 {
		t.Errorf("got %+v", result)
	}
}

func TestEveryKindOfDifferenceIsNamed(t *testing.T) {
	t.Parallel()
	own, reference := filled(t, nodetest.Start(t).Addr(), "backwards"), filled(t, nodetest.Start(t).Addr())
	c := nodetest.Dial(t, own)
	for _, change := range []string{
		"HSET big 777 other", "DEL lost retyped split", "RPUSH retyped x", "RPUSH split a bc", "PEXPIREAT timed 4000000000001", "LMOVE list list LEFT RIGHT",
		"ZINCRBY zset 0.5 1", "XACK stream g 1-1", "SELECT 2", "SET string 12345",
	} {
		c.Do(change)
	}
	want := []Difference{
		{0, "big", OtherValue}, {0, "list", OtherValue}, {0, "lost", Missing}, {0, "retyped", OtherType}, {0, "split", OtherValue},
		{0, "stream", OtherValue}, {0, "timed", OtherExpiry}, {0, "zset", OtherValue}, {2, "string", Extra},
	}
	if result := compare(t, own, reference, Options{Patience: testkit.Patience}); result.Equal || !slices.Equal(result.Differences, want) {
		t.Errorf("got %+v", result)
	}
}

func TestAKeyThatChangesIsLookedAtAgain(t *testing.T) {
	t.Parallel()
	own, reference := nodetest.Start(t), nodetest.Start(t)
	writer := testkit.Client(t, reference.Addr())
	writer.Incr(t.Context(), "counter")
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for ctx.Err() == nil {
			writer.Incr(t.Context(), "counter")
			time.Sleep(time.Millisecond)
		}
	}()
	if result := compare(t, own.Addr(), reference.Addr(), Options{}); !slices.Equal(result.Differences, []Difference{{0, "counter", Changing}}) {
		t.Errorf("while it is never copied: %+v", result)
	}
	stop()
	<-stopped

	// The copy arrives once the snapshots have been cut.
	count := writer.Get(t.Context(), "counter").Val()
	copyLate := func(step string, _ int64) (func(int64), func()) {
		if step == fmt.Sprint("reading ", own.Addr()) {
			testkit.Client(t, own.Addr()).Set(t.Context(), "counter", count, 0)
		}
		return func(int64) {}, func() {}
	}
	if result := compare(t, own.Addr(), reference.Addr(), Options{Progress: copyLate}); !result.Equal || result.LookedAgain != 1 {
		t.Errorf("when the copy catches up: %+v", result)
	}
}

func TestAKeyOnAShardThatDoesNotOwnItIsMissing(t *testing.T) {
	t.Parallel()
	cluster := testkit.StartCluster(t, local.ClusterOptions{Program: testkit.Redis(t), Shards: 2, Args: []string{"--repl-diskless-sync-delay", "0"}})
	owner, other, reference := nodetest.Dial(t, cluster.Nodes[0].Addr()), nodetest.Dial(t, cluster.Nodes[1].Addr()), nodetest.Start(t)
	for _, command := range []string{"CLUSTER SETSLOT 3300 IMPORTING " + owner.Do("CLUSTER MYID"), "ASKING", "SET b v", "CLUSTER SETSLOT 3300 STABLE"} {
		other.Want(command, "OK")
	}
	reference.Dial().Want("SET b v", "OK")
	if result := compare(t, cluster.Nodes[0].Addr(), reference.Addr(), Options{Patience: testkit.Patience}); !slices.Equal(result.Differences, []Difference{{0, "b", Missing}}) {
		t.Errorf("got %+v", result)
	}
}
