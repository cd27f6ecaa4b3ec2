package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/local"
)

// pairWriters each increment two counters of their own, in different slots, in
// one transaction.
type pairWriters struct {
	acknowledged [4]atomic.Int64
	total        atomic.Int64
	running      sync.WaitGroup
}

func (w *pairWriters) keys() (keys []any) {
	for i := range w.acknowledged {
		keys = append(keys, fmt.Sprint("left", i), fmt.Sprint("right", i))
	}
	return keys
}

// start writes until stop is set or the server fails.
func (w *pairWriters) start(t *testing.T, server *local.Server, stop *atomic.Bool) {
	client, ctx := testkit.Client(t, server.Addr()), t.Context()
	for i := range w.acknowledged {
		w.running.Go(func() {
			for !stop.Load() {
				replies, err := client.TxPipelined(ctx, func(p redis.Pipeliner) error {
					p.Incr(ctx, fmt.Sprint("left", i))
					p.Incr(ctx, fmt.Sprint("right", i))
					return nil
				})
				if err != nil {
					return
				}
				w.acknowledged[i].Store(replies[0].(*redis.IntCmd).Val())
				w.total.Add(1)
			}
		})
	}
}

func (w *pairWriters) await(t *testing.T, more int) {
	t.Helper()
	goal := w.total.Load() + int64(more)
	testkit.Eventually(t, "more writes", func() bool { return w.total.Load() >= goal })
}

func TestSIGKILLLosesNoAcknowledgedWrite(t *testing.T) {
	for _, policy := range []string{"always", "everysec"} {
		t.Run(policy, func(t *testing.T) { killRepeatedly(t, startSluice(t, "--appendonly", "yes", "--appendfsync", policy)) })
	}
}

func killRepeatedly(t *testing.T, server *local.Server) {
	writeEveryType(t, server, "ballast") // so that a rewrite takes a while
	var writers pairWriters
	for round := range 10 {
		writers.start(t, server, new(atomic.Bool))
		if round%3 != 0 {
			writers.running.Go(func() {
				for err := error(nil); err == nil || strings.Contains(err.Error(), "in progress"); {
					err = server.Do(t.Context(), "bgrewriteaof").Err()
				}
			})
		}
		writers.await(t, 1+rand.IntN(150))
		server.Kill()
		writers.running.Wait()
		must(t, server.Restart(testkit.Context(t)))
		counts := call(t, server, append([]any{"mget"}, writers.keys()...)...).([]any)
		for i := range writers.acknowledged {
			found, _ := strconv.ParseInt(fmt.Sprint(counts[2*i]), 10, 64)
			acknowledged := writers.acknowledged[i].Swap(found)
			if found < acknowledged || found > acknowledged+1 || counts[2*i] != counts[2*i+1] {
				t.Fatalf("round %d: %d was acknowledged, and the counters are %v", round, acknowledged, counts[2*i:2*i+2])
			}
		}
	}
}

// The append-only file is the change log, so cutting it at the snapshot's offset
// gives the data at that offset.
func TestASnapshotEqualsTheDataAtItsOffset(t *testing.T) {
	server := startSluice(t, "--appendonly", "yes", "--appendfsync", "always")
	writeEveryType(t, server, "ballast")
	var writers pairWriters
	var stop atomic.Bool
	var dumps [][]byte
	writers.start(t, server, &stop)
	for range 3 {
		writers.await(t, 50)
		call(t, server, "save")
		dumps = append(dumps, fileBytes(t, server.Dir, "dump.rdb"))
	}
	stop.Store(true)
	writers.running.Wait()
	end := infoInt(t, server, "master_repl_offset")
	server.Kill()
	increment := filepath.Join(server.Dir, "appendonlydir", "appendonly.aof.1.incr.aof")
	log, read := fileBytes(t, increment), append([]any{"mget"}, writers.keys()...)

	for _, dump := range dumps {
		r, err := rdb.NewReader(bytes.NewReader(dump))
		must(t, err)
		summary, err := r.Survey(nil)
		must(t, err)
		offset, err := strconv.ParseInt(summary.Aux["repl-offset"], 10, 64)
		must(t, err)
		must(t, os.WriteFile(increment, log[:int64(len(log))-(end-offset)], 0o600))
		must(t, server.Restart(testkit.Context(t)))
		want, restored := call(t, server, read...), startSluiceIn(t, dirWithDump(t, dump))
		if got := call(t, restored, read...); !reflect.DeepEqual(got, want) || strings.Contains(server.Log(), "torn") {
			t.Fatalf("at offset %d the snapshot has %v, and the log %v", offset, got, want)
		}
		if a, b := infoInt(t, server, "master_repl_offset"), infoInt(t, restored, "master_repl_offset"); a != offset || b != offset {
			t.Fatalf("the log recovers offset %d and the snapshot %d, want %d", a, b, offset)
		}
		server.Kill()
	}
}

func TestSavePointsAndShutdownKeepTheData(t *testing.T) {
	server := startSluice(t, "--save", "1 2")
	ctx := testkit.Context(t)
	restartAfter := func(shutdown ...any) {
		t.Helper()
		if err := server.Do(ctx, shutdown...).Err(); err == nil || strings.HasPrefix(err.Error(), "ERR") {
			t.Fatalf("%v answered %v", shutdown, err)
		}
		<-server.Exited()
		if status := server.ExitStatus(); !strings.Contains(status, "status 0") {
			t.Fatalf("%v ended with %s", shutdown, status)
		}
		must(t, server.Restart(ctx))
	}
	started := call(t, server, "lastsave").(int64)
	call(t, server, "mset", "a", 1, "b", 2)
	awaitPersistence(t, server, "rdb_saves", "1")
	if call(t, server, "lastsave").(int64) <= started || infoInt(t, server, "rdb_changes_since_last_save") != 0 {
		t.Error("the save is not recorded")
	}
	call(t, server, "set", "dropped", 1)
	restartAfter("shutdown", "nosave")
	call(t, server, "set", "c", 3)
	restartAfter("shutdown")
	if keys := call(t, server, "mget", "a", "b", "c", "dropped"); fmt.Sprint(keys) != "[1 2 3 <nil>]" {
		t.Fatalf("got %v", keys)
	}
}

func TestTurningTheAOFOnKeepsWhatWasThere(t *testing.T) {
	server, ctx := startSluice(t), testkit.Context(t)
	call(t, server, "set", "saved", 1)
	call(t, server, "save")
	server.Kill()
	server.Args = append(server.Args, "--appendonly", "yes")
	must(t, server.Restart(ctx))

	call(t, server, "config", "set", "appendonly", "no")
	call(t, server, "set", "while off", 2)
	call(t, server, "config", "set", "appendonly", "yes", "appendfsync", "always")
	call(t, server, "set", "while rewriting", 3)
	awaitPersistence(t, server, "aof_rewrite_in_progress", "0")
	call(t, server, "set", "after", 4)
	must(t, server.Restart(ctx))
	if keys := call(t, server, "mget", "saved", "while off", "while rewriting", "after"); fmt.Sprint(keys) != "[1 2 3 4]" {
		t.Fatalf("got %v", keys)
	}
}

func TestAReplicaLogsItsFullSyncAndResumesFromItsAOF(t *testing.T) {
	primary, ctx := startSluice(t), testkit.Context(t)
	call(t, primary, "set", "before", 1)
	replica := startSluice(t, "--appendonly", "yes", "--replicaof", local.Loopback, fmt.Sprint(primary.Port))
	call(t, primary, "set", "after", 2)
	conn := testkit.Client(t, primary.Addr()).Conn()
	must(t, conn.Select(ctx, 3).Err())
	for round := range int64(2) {
		must(t, conn.Incr(ctx, "counter").Err())
		if copies, err := conn.Do(ctx, "waitaof", 0, 1, 0).Int64Slice(); err != nil || copies[1] != 1 {
			t.Fatalf("round %d: WAITAOF gave %v, %v", round, copies, err)
		}
		must(t, replica.Restart(ctx))
	}
	must(t, conn.Incr(ctx, "counter").Err())
	must(t, conn.Wait(ctx, 1, 0).Err())
	copied := testkit.Client(t, replica.Addr()).Conn()
	must(t, copied.Select(ctx, 3).Err())
	counter, full := copied.Get(ctx, "counter").Val(), infoInt(t, primary, "sync_full")
	if keys := call(t, replica, "mget", "before", "after"); fmt.Sprint(keys) != "[1 2]" || counter != "3" || full != 1 {
		t.Fatalf("%v and counter %q after %d full syncs", keys, counter, full)
	}
}
