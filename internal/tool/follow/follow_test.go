package follow

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/internal/tool/source"
)

// run is a copy that follows a lone Redis.
type run struct {
	t        *testing.T
	redis    *local.Server
	from, to *nodetest.Conn
	options  Options
	stop     chan struct{}
	ended    chan error

	mu     sync.Mutex
	status Status
	seenAt time.Time
}

func newRun(t *testing.T, targetArgs ...string) *run {
	t.Parallel()
	redis := testkit.StartRedis(t, "--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes", "--save", "")
	target := nodetest.Start(t, append(targetArgs, "--enable-debug-command", "yes")...)
	r := &run{t: t, redis: redis, from: nodetest.Dial(t, redis.Addr()), to: target.Dial(), stop: make(chan struct{}), ended: make(chan error, 1)}
	r.options = Options{
		From: source.Side{Addr: redis.Addr()}, To: source.Side{Addr: target.Addr()}, DB: importer.AllDatabases, Stop: r.stop,
		Note: func(text string) { t.Log(text) },
		OnStatus: func(s Status) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.status, r.seenAt = s, time.Now()
		},
	}
	return r
}

func (r *run) start() {
	r.launch()
	r.catchUp()
}

func (r *run) launch() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	r.t.Cleanup(func() {
		cancel()
		running.Wait()
	})
	running.Go(func() {
		_, err := Run(ctx, r.options)
		r.ended <- err
	})
}

// catchUp goes by the lag that the copy reports.
func (r *run) catchUp() Status {
	r.t.Helper()
	// The lag is measured a moment before it is reported.
	since, status := time.Now().Add(lookPeriod), Status{}
	testkit.EventuallyNoError(r.t, "the copy to catch up", func() error {
		if len(r.ended) > 0 {
			return local.GiveUp(errors.Join(errors.New("it has ended"), <-r.ended))
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if status = r.status; status.LagMs < 0 || r.seenAt.Add(-time.Duration(status.LagMs)*time.Millisecond).Before(since) {
			return errors.New("it lags")
		}
		return nil
	})
	return status
}

func (r *run) write(commands ...string) {
	r.t.Helper()
	for _, command := range commands {
		if reply := r.from.Do(command); strings.HasPrefix(reply, "-") {
			r.t.Fatalf("%s: %s", command, reply)
		}
	}
}

func (r *run) wantSameData() Status {
	r.t.Helper()
	status := r.catchUp()
	r.to.Want("DEBUG DIGEST", r.from.Do("DEBUG DIGEST"))
	return status
}

func (r *run) wantEnd(text string) {
	r.t.Helper()
	select {
	case err := <-r.ended:
		if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
			r.t.Fatalf("it ended with %v, want %q", err, text)
		}
	case <-time.After(testkit.Patience):
		r.t.Fatal("it has not ended")
	}
}

func TestEveryKindOfWriteIsCarriedOver(t *testing.T) {
	r := newRun(t)
	r.write("SET counter 1", "RPUSH list c a b", "SADD one 1 2", "SADD two 2 3", "ZADD zset 1 a", "XADD stream 1-1 f v", "MSET w_a 3 w_b 2 w_c 1")
	r.start()
	r.write("INCR counter", "LMOVE list other LEFT RIGHT", "SINTERSTORE both one two", "ZUNIONSTORE union 2 zset one", "SORT list BY w_* STORE sorted",
		"XGROUP CREATE stream g 0", "XREADGROUP GROUP g c STREAMS stream >", "SET lock x NX EX 1000", "RENAME w_a renamed", "DEL w_b w_c", "PUBLISH news x",
		"COPY list copied DB 4", "MOVE two 5", `EVAL "redis.call('incr', 'a') redis.call('spop', 'one')" 0`, "SELECT 4", "LPOP copied",
		`FUNCTION LOAD "#!lua name=kept\nredis.register_function('one', function() return 1 end)"`,
		`FUNCTION LOAD "#!lua name=gone\nredis.register_function('two', function() return 2 end)"`, "FUNCTION DELETE gone")
	r.wantSameData()
	r.to.Want("FCALL one 0", "1")
	r.to.Want("FCALL two 0", "-ERR Function not found")
	r.write("SELECT 0")
	r.to.Want("XPENDING stream g", r.from.Do("XPENDING stream g"))

	r.write("SWAPDB 4 6", "INCR counter")
	r.wantSameData()
	r.write("FLUSHDB", "RPUSH list afresh")
	r.wantSameData()
	close(r.stop)
	r.wantEnd("")
}

func TestWritesToABigKeyAreReplayedAndNotCopied(t *testing.T) {
	r := newRun(t)
	r.write(`EVAL "for i = 1, 20000 do redis.call('hset', 'big', i, redis.sha1hex(i)) end" 0`)
	r.start()
	r.write("HINCRBY big count 1", "HDEL big 7", "HINCRBY big count 1")
	if status := r.wantSameData(); status.Commands != 3 || status.Recopied != 0 {
		t.Errorf("got %+v", status)
	}
	r.write("COPY big twin", "HINCRBY twin count 1")
	r.wantSameData()
}

func TestAKeyThatExpiresOnlyOnTheLaggingTargetComesBack(t *testing.T) {
	r := newRun(t)
	r.write("HSET session user 7", "EXPIRE session 1000")
	r.start()
	r.to.Want("PEXPIREAT session 1", "1") // as if the next write came too late
	r.write("EXPIRE session 2000")
	r.wantSameData()
	r.to.Want("HGET session user", "7")
}

func TestABrokenLinkResumesOrSyncsAgain(t *testing.T) {
	r := newRun(t)
	r.write("CONFIG SET repl-backlog-size 16384", "MSET counter 0 doomed x")
	r.start()
	r.write("MULTI", "CLIENT KILL TYPE replica", "INCR counter", "EXEC")
	if status := r.wantSameData(); status.Keys != 2 {
		t.Errorf("after a partial resync: %+v", status)
	}
	r.write("MULTI", "CLIENT KILL TYPE replica", "DEL doomed", `EVAL "for i = 1, 5000 do redis.call('set', 'filler', string.rep('x', 100)) end" 0`, "INCR counter", "EXEC")
	if status := r.wantSameData(); status.Keys != 4 {
		t.Errorf("after a full sync: %+v", status)
	}
}

func TestASourceThatRestartsEmptyDoesNotEmptyTheTarget(t *testing.T) {
	r := newRun(t)
	r.write("SET k v")
	r.start()
	if err := r.redis.Restart(testkit.Context(t)); err != nil {
		t.Fatal(err)
	}
	r.wantEnd("has restarted")
	r.to.Want("GET k", "v")
}

func TestTheTargetsOwnKeysStayUnlessTheyAreToBeReplaced(t *testing.T) {
	r := newRun(t)
	r.write("SET shared new")
	r.to.Want("MSET shared old own x", "OK")
	r.to.Want("RPUSH later old", "1")
	r.start()
	r.write("RPUSH later new", "FLUSHDB", "SET shared newer", "RPUSH later newer")
	close(r.stop)
	r.wantEnd("")
	r.to.Want("MGET shared own", "[newer x]")
	r.to.Want("LRANGE later 0 -1", "[newer]")

	r.options.Stop, r.options.Replace = nil, true
	if status, err := Run(t.Context(), r.options); err != nil || status.OtherKeys != 0 {
		t.Fatalf("got %+v, %v", status, err)
	}
	r.to.Want("DEBUG DIGEST", r.from.Do("DEBUG DIGEST"))

	r.options.From = r.options.To
	if _, err := Run(t.Context(), r.options); err == nil || !strings.Contains(err.Error(), "both the source and the target") {
		t.Errorf("into itself: %v", err)
	}
}

func TestWhatAClusterCannotDoStopsTheCopy(t *testing.T) {
	for want, commands := range map[string][]string{"different slots": {"MSET a 1 b 2"}, "only database 0": {"SELECT 1", "SET a 1"}} {
		t.Run(want, func(t *testing.T) {
			r := newRun(t, "--cluster-enabled", "yes")
			r.to.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
			r.start()
			r.write(commands...)
			r.wantEnd(want)
		})
	}
}

func TestStoppingUnderWritesIsNotCalledSafe(t *testing.T) {
	r := newRun(t)
	r.start()
	r.write("INCR counter")
	close(r.stop)
	writer := testkit.Client(t, r.redis.Addr())
	go func() {
		for writer.Incr(t.Context(), "counter").Err() == nil {
			time.Sleep(time.Millisecond)
		}
	}()
	r.wantEnd("do not switch")
}

func TestATargetThatRestartsStopsTheCopy(t *testing.T) {
	r := newRun(t)
	target := testkit.StartRedis(t, "--save", "")
	r.options.To.Addr = target.Addr()
	r.write("SET k v")
	r.start()
	if err := target.Restart(testkit.Context(t)); err != nil {
		t.Fatal(err)
	}
	r.wantEnd("may have lost keys")
}

func TestAReplicaThatIsCutOffDoesNotCountAsFollowed(t *testing.T) {
	r := newRun(t)
	replica := testkit.StartRedis(t, "--repl-diskless-sync-delay", "0", "--replicaof", r.redis.Host, strconv.Itoa(r.redis.Port))
	r.options.From.Addr = replica.Addr()
	r.write("SELECT 2", "INCR counter")
	r.start()
	r.write("INCR counter")
	r.from.Want("WAIT 1 0", "1")
	r.wantSameData()
	r.write("ACL SETUSER default -psync -sync", "CLIENT KILL TYPE replica", "INCR counter")
	testkit.Eventually(t, "the status to show it", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.status.Following == 0 && !r.status.Safe
	})
}

func TestAFieldThatExpiresOnlyOnTheLaggingTargetIsNoticed(t *testing.T) {
	t.Parallel()
	// Redis 7.4 replicates these commands as they are, and the Redis of the tests lacks them.
	target := nodetest.Start(t)
	to, err := importer.Connect(t.Context(), target.Addr(), client.Access{})
	if err != nil {
		t.Fatal(err)
	}
	defer to.Close()
	a, s := newApplier(t.Context(), &job{from: &source.Store{}, to: to, once: to, strangers: newKeySet()}), &stream{}
	key := source.Key{Name: "hits"}
	isStaleAfter := func(text string) bool {
		args := strings.Fields(text)
		c := &command{name: args[0], args: args, keys: []source.Key{key}, firstKey: 1}
		return a.apply(t.Context(), batch{stream: s, commands: []*command{c}}) != nil || a.isStale(key)
	}
	c := target.Dial()
	c.Want("HSET hits other 1", "1")
	if isStaleAfter("hincrby hits f 5") || isStaleAfter("hpexpireat hits 4000000000000 FIELDS 1 f") || isStaleAfter("hincrby hits f 1") {
		t.Fatal("it is copied for no reason")
	}
	c.Want("HDEL hits f", "1") // as if the next write came too late
	if !isStaleAfter("hincrby hits f 1") {
		t.Error("the count has begun again")
	}
}

// newClusterRun follows a Redis Cluster of two shards. The first has the keys with the tag {b}.
func newClusterRun(t *testing.T) (r *run, first, second *local.Server) {
	r = newRun(t)
	from := testkit.StartCluster(t, local.ClusterOptions{Program: testkit.Redis(t), Shards: 2, Args: []string{"--repl-diskless-sync-delay", "0"}})
	r.options.From.Addr, r.from = from.Nodes[0].Addr(), nodetest.Dial(t, from.Nodes[0].Addr())
	return r, from.Nodes[0], from.Nodes[1]
}

const slotOfB = "3300"

// holdSnapshot keeps a node's snapshot from being written until the returned function is called.
func (r *run) holdSnapshot(node *local.Server) (isHeld *atomic.Bool, release func()) {
	isHeld = new(atomic.Bool)
	held, release := context.WithCancel(r.t.Context())
	r.options.Progress = func(step string, _ int64) (func(int64), func()) {
		if step == "importing "+node.Addr() {
			isHeld.Store(true)
			<-held.Done()
		}
		return func(int64) {}, func() {}
	}
	return isHeld, release
}

func TestOldCommandsDoNotReachAKeyThatBeganAgainOnAnotherShard(t *testing.T) {
	r, first, second := newClusterRun(t)
	r.write("RPUSH {b}queue old")
	isHeld, release := r.holdSnapshot(first)
	r.launch()
	testkit.Eventually(t, "the first shard's snapshot", isHeld.Load)

	r.write("LPOP {b}queue") // so the move has no key to carry
	heir := nodetest.Dial(t, second.Addr())
	handOver := "CLUSTER SETSLOT " + slotOfB + " NODE " + heir.Do("CLUSTER MYID")
	heir.Want("CLUSTER SETSLOT "+slotOfB+" IMPORTING "+r.from.Do("CLUSTER MYID"), "OK")
	heir.Want(handOver, "OK")
	r.write(handOver)
	heir.Want("RPUSH {b}queue new", "1")
	testkit.Eventually(t, "the new element", func() bool { return r.to.Do("LRANGE {b}queue 0 -1") == "[new]" })
	release()
	before := r.catchUp()
	r.to.Want("LRANGE {b}queue 0 -1", "[new]")

	r.catchUp()
	heir.Want("RPUSH {b}queue newer", "2")
	if after := r.catchUp(); after.Commands != before.Commands+1 {
		t.Errorf("the slot's commands are not replayed again: %+v", after)
	}
}

func TestALeftoverOnAnotherShardDoesNotReplaceTheOwnersKey(t *testing.T) {
	r, _, second := newClusterRun(t)
	r.write("SET {b}k true")
	other := nodetest.Dial(t, second.Addr())
	for _, command := range []string{"CLUSTER SETSLOT " + slotOfB + " IMPORTING " + r.from.Do("CLUSTER MYID"), "ASKING", "SET {b}k leftover", "CLUSTER SETSLOT " + slotOfB + " STABLE"} {
		other.Want(command, "OK")
	}
	_, release := r.holdSnapshot(second)
	r.launch()
	testkit.Eventually(t, "the owner's key", func() bool { return r.to.Do("GET {b}k") == "true" })
	release()
	r.catchUp()
	r.to.Want("GET {b}k", "true")
}
