package bench

import (
	"cmp"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// bigCount is the size of a big key, or of a big keyspace, at scale 1.
const bigCount = 2_000_000

func stallRow(id, title string) Row {
	return Row{ID: id, Group: "stall", Title: "Stall: " + title, Unit: milliseconds, Target: Target{ratioAtMost, 1.0 / 50}}
}

var (
	idleStall    = Row{ID: "idle-stall", Group: "stall", Title: "Stall: nothing, for a second beside that hash (this machine's noise)", Unit: milliseconds}
	hgetallStall = stallRow("hgetall", "HGETALL of 2M fields")
	delStall     = stallRow("del", "DEL of a hash of 2M fields").tunable()
	zrangeStall  = stallRow("zrange", "ZRANGE 0 -1 of 2M members")
	expireStall  = stallRow("expire", "a sorted set of 2M members expires").tunable()
	sinterStall  = stallRow("sinter", "SINTER of two sets of 1M")
	unionStall   = stallRow("sunionstore", "SUNIONSTORE of two sets of 1M")
	keysStall    = stallRow("keys", "KEYS over 2M keys")
	flushStall   = stallRow("flushall", "FLUSHALL of 2M keys").tunable()
)

func bigKeyWorkloads() []workload {
	return []workload{
		{[]Row{keyMemory, keysStall, flushStall}, onEmptyServer(manyKeys)},
		{[]Row{fieldMemory, hgetallStall, idleStall, delStall}, onEmptyServer(bigHash)},
		{[]Row{scoredMemory, zrangeStall, expireStall}, onEmptyServer(bigSortedSet)},
		{[]Row{sinterStall, unionStall}, onEmptyServer(twoSets)},
	}
}

// onEmptyServer adapts a workload that needs one empty server.
func onEmptyServer(run func(*trial, *target) error) func(*trial) error {
	return func(t *trial) error {
		s, err := t.emptyServer()
		if err != nil {
			return err
		}
		return run(t, s)
	}
}

func manyKeys(t *trial, s *target) error {
	all := span{count: t.scaled(bigCount)}
	err := t.loadWeighing(keyMemory, s, all.count, func() error {
		return cmp.Or(s.load(plainKeys, all), s.expect(all.count, "DBSIZE"), s.check(getKey, all.sample()))
	})
	if err != nil {
		return err
	}
	t.measure(keysStall, func() (float64, error) {
		return t.stallOnListing(s, listing{span: all, prefix: keyPrefix}, "KEYS", keyPrefix+"*")
	})
	t.measure(flushStall, func() (float64, error) {
		absent := bystander{[]string{"GET", watchedTag + "absent"}, func(_ int, reply resp.Reply) bool { return reply.Kind == resp.KindNull }}
		stall, err := t.stall(s.addr, []bystander{absent, neighbour}, t.thenFreed(s, func() error { return s.run("FLUSHALL") }))
		return stall, cmp.Or(err, s.expectBetween(0, 1, "DBSIZE"))
	})
	return nil
}

func bigHash(t *trial, s *target) error {
	key, all := bigTag+"hash", span{count: t.scaled(bigCount)}
	err := t.loadWeighing(fieldMemory, s, all.count, func() error {
		return cmp.Or(s.load(hashFields, all, key), s.expect(all.count, "HLEN", key), s.check(getField, all.sample(), key))
	})
	if err != nil {
		return err
	}
	t.measure(hgetallStall, func() (float64, error) {
		return t.stallOnListing(s, listing{span: all, prefix: memberPrefix, withValues: true}, "HGETALL", key)
	})
	t.measure(idleStall, func() (float64, error) {
		return t.stallOn(s, func() error { t.pause(time.Second); return nil })
	})
	t.measure(delStall, func() (float64, error) {
		stall, err := t.stallOn(s, func() error { return s.expect(1, "DEL", key) })
		return stall, cmp.Or(err, s.expect(0, "EXISTS", key))
	})
	return nil
}

func bigSortedSet(t *trial, s *target) error {
	key, all := bigTag+"zset", span{count: t.scaled(bigCount)}
	err := t.loadWeighing(scoredMemory, s, all.count, func() error {
		return cmp.Or(s.load(scoredMembers, all, key), s.expect(all.count, "ZCARD", key), s.check(getScore, all.sample(), key))
	})
	if err != nil {
		return err
	}
	t.measure(zrangeStall, func() (float64, error) {
		return t.stallOnListing(s, listing{span: all, prefix: memberPrefix, byScore: true}, "ZRANGE", key, "0", "-1")
	})
	t.measure(expireStall, func() (float64, error) {
		return t.stallOn(s, func() error {
			if err := s.expect(1, "PEXPIRE", key, "50"); err != nil {
				return err
			}
			// Long enough for the server to find the key by itself.
			t.pause(400 * time.Millisecond)
			return s.expect(0, "EXISTS", key)
		})
	})
	return nil
}

// twoSets uses sets that have half of their members in common.
func twoSets(t *trial, s *target) error {
	half := t.scaled(bigCount) / 4
	left, right, union := bigTag+"left", bigTag+"right", bigTag+"union"
	if err := cmp.Or(s.load(setMembers, span{0, 2 * half}, left), s.load(setMembers, span{half, 2 * half}, right)); err != nil {
		return err
	}
	t.measure(sinterStall, func() (float64, error) {
		return t.stallOnListing(s, listing{span: span{half, half}, prefix: memberPrefix}, "SINTER", left, right)
	})
	t.measure(unionStall, func() (float64, error) {
		all := span{count: 3 * half}
		stall, err := t.stallOn(s, func() error { return s.expect(all.count, "SUNIONSTORE", union, left, right) })
		return stall, cmp.Or(err, s.expect(all.count, "SCARD", union), s.check(getMember, all.sample(), union))
	})
	return nil
}
