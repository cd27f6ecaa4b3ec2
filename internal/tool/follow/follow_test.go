package follow

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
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
	r.catchUp()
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
