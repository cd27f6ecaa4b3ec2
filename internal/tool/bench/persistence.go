package bench

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/tool/local"
)

const (
	snapshotKeys            = 10_000_000
	footprintSampleInterval = 100 * time.Millisecond

	fsyncWriters = 16
	fsyncWindow  = 3 * time.Second
)

var (
	saveStall  = timeRow("bgsave-stall", "snapshot", "Stall: BGSAVE of 10M keys", 1.0/4)
	saveTime   = timeRow("bgsave-time", "snapshot", "Time: BGSAVE of 10M keys", 1)
	startTime  = timeRow("start-time", "snapshot", "Time: start from that snapshot", 1.0/2)
	saveMemory = Row{ID: "bgsave-memory", Group: "snapshot", Title: "Extra memory: BGSAVE beside 100 overwrites a millisecond", Unit: percent, Target: Target{ratioAtMost, 1.0 / 4}}

	fsyncLatency = timeRow("fsync-p99", "aof", "p99 of GET beside 16 writers under appendfsync always", 1.0/2)

	syncStall = timeRow("sync-stall", "sync", "Stall: reads on a replica of 1M keys in a full sync of 2M", 1.0/50).tunable()
	syncTime  = timeRow("sync-time", "sync", "Time: that full sync", 1.0/2).tunable()
)

func persistenceWorkloads() []workload {
	return []workload{
		{[]Row{saveStall, saveTime, startTime, backupTime, restoreTime, saveMemory}, snapshot},
		{[]Row{fsyncLatency}, readBesideFsync},
		{[]Row{syncStall, syncTime}, fullSync},
	}
}

func snapshot(t *trial) error {
	s, err := t.start()
	if err != nil {
		return err
	}
	all := span{count: t.scaled(snapshotKeys)}
	if err := s.load(plainKeys, all); err != nil {
		return err
	}
	t.pause(settling)
	var saving, starting float64
	stall, err := t.stallOn(s, timed(&saving, func() error { return t.backgroundSave(s) }))
	if err != nil {
		return err
	}
	// Only a restart shows that the snapshot was whole.
	s.process.Kill()
	if err := timed(&starting, func() (err error) { s, err = t.restart(s); return err })(); err != nil {
		return err
	}
	keys := all.count + 2 // with those of the bystanders
	sample := func(s *target) error { return s.check(getKey, all.sample()) }
	if err := cmp.Or(s.expect(keys, "DBSIZE"), sample(s)); err != nil {
		return err
	}
	t.record(saveStall, stall)
	t.record(saveTime, saving)
	t.record(startTime, starting)
	if err := t.backUpAndRestore(s, keys, sample, saving, starting); err != nil {
		return err
	}

	t.measure(saveMemory, func() (float64, error) {
		t.pause(settling)
		writer := overwriter{keys: all.count}
		growth, err := peakGrowth(s.footprintBytes, footprintSampleInterval, func() error {
			return t.beside(1, func(ctx context.Context, _ int) error { return writer.run(ctx, t, s.addr) },
				func() error { return t.backgroundSave(s) })
		})
		if err != nil {
			return 0, err
		}
		if s, err = t.restart(s); err != nil {
			return 0, err
		}
		return growth, cmp.Or(s.expect(keys, "DBSIZE"), writer.checkSnapshot(s))
	})
	return nil
}

func (t *trial) backgroundSave(s *target) error {
	if err := cmp.Or(s.run("BGSAVE"), t.awaitInfo(s, "persistence", "rdb_bgsave_in_progress", "0")); err != nil {
		return err
	}
	info, err := s.info("persistence")
	return cmp.Or(err, info.Expect("rdb_last_bgsave_status", "ok"))
}

// restart kills the server, and returns once it serves its data again.
func (t *trial) restart(old *target) (*target, error) {
	ctx, cancel := context.WithTimeout(t.ctx, patience)
	defer cancel()
	if err := old.process.Restart(ctx); err != nil {
		return nil, err
	}
	s, err := t.connect(old.addr, old.process)
	if err != nil {
		return nil, err
	}
	return s, t.awaitInfo(s, "persistence", "loading", "0")
}

func readBesideFsync(t *trial) error {
	s, err := t.start("--appendonly", "yes", "--appendfsync", "always")
	if err != nil {
		return err
	}
	if err := s.plantWatchedKey(); err != nil {
		return err
	}
	keyOf := func(writer int) string { return "writer" + strconv.Itoa(writer) }
	var acknowledged [fsyncWriters]int
	write := func(ctx context.Context, writer int) error {
		own, err := t.connect(s.addr, nil)
		key, last := keyOf(writer), 0
		for err == nil && (last == 0 || ctx.Err() == nil) {
			last++
			err = own.run("SET", key, strconv.Itoa(last))
		}
		if err != nil {
			return err
		}
		acknowledged[writer] = last + 1
		return own.expect(last+1, "INCR", key)
	}
	var waits []time.Duration
	err = t.beside(fsyncWriters, write, func() (err error) {
		waits, err = t.waits(s.addr, []bystander{reader}, func() error { t.pause(fsyncWindow); return nil })
		return err
	})
	if err != nil {
		return err
	}
	// Only a restart shows that the writes reached the log.
	if s, err = t.restart(s); err != nil {
		return err
	}
	for writer, last := range acknowledged {
		if err := s.expect(last, "INCRBY", keyOf(writer), "0"); err != nil {
			return err
		}
	}
	slices.Sort(waits)
	t.record(fsyncLatency, toMilliseconds(waits[len(waits)*99/100]))
	return nil
}

func fullSync(t *trial) error {
	primary, err := t.start()
	if err != nil {
		return err
	}
	replica, err := t.start()
	if err != nil {
		return err
	}
	fresh := span{count: t.scaled(bigCount)}
	var loads errgroup.Group
	loads.Go(func() error { return cmp.Or(primary.load(plainKeys, fresh), primary.plantWatchedKey()) })
	loads.Go(func() error {
		return cmp.Or(replica.load(plainKeys, span{fresh.count, fresh.count / 2}), replica.plantWatchedKey())
	})
	if err := loads.Wait(); err != nil {
		return err
	}
	t.pause(settling)

	var elapsed float64
	stall, err := t.stall(replica.addr, []bystander{reader}, t.thenFreed(replica, timed(&elapsed, func() error {
		if err := replica.run("REPLICAOF", local.Loopback, strconv.Itoa(primary.process.Port)); err != nil {
			return err
		}
		return t.awaitInfo(replica, "replication", "master_link_status", "up")
	})))
	if err := cmp.Or(err, replica.expect(fresh.count+1, "DBSIZE"), replica.check(getKey, fresh.sample())); err != nil {
		return err
	}
	t.record(syncStall, stall)
	t.record(syncTime, elapsed)
	return nil
}
