package bench

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/sluice/sluice/slots"
)

const (
	movedSlots             = 4096
	residentSampleInterval = 10 * time.Millisecond
)

var (
	moveStall   = timeRow("move-big-stall", "migration", "Stall: moving a hash of 2M fields, its writer included", 1.0/50).tunable()
	moveTime    = timeRow("move-big-time", "migration", "Time: that move", 1.0/2).tunable()
	moveMemory  = Row{ID: "move-big-memory", Group: "migration", Title: "Extra memory: the source of that move", Unit: percent, Target: Target{valueAtMost, 10}}.tunable()
	reshardTime = timeRow("reshard-time", "migration", "Time: moving 4,096 slots that hold 2M keys", 1.0/15)
)

func migrationWorkloads() []workload {
	return []workload{
		{[]Row{moveStall, moveTime, moveMemory}, betweenShards(moveBigHash)},
		{[]Row{reshardTime}, betweenShards(reshard)},
	}
}

// betweenShards adapts a workload that needs two primaries. The source begins
// with slots 0-8191.
func betweenShards(run func(t *trial, source, destination *target) error) func(*trial) error {
	return func(t *trial) error {
		nodes, err := t.startShards(2, 0)
		if err != nil {
			return err
		}
		return run(t, nodes[0], nodes[1])
	}
}

func (t *trial) moveFirstSlots(source, destination *target, count int) error {
	ctx, cancel := context.WithTimeout(t.ctx, patience)
	defer cancel()
	return source.process.MoveFirstSlots(ctx, destination.process, count)
}

func moveBigHash(t *trial, source, destination *target) error {
	key, all := bigTag+"hash", span{count: t.scaled(bigCount)}
	if err := cmp.Or(source.load(hashFields, all, key), source.plantWatchedKey()); err != nil {
		return err
	}
	t.pause(settling)

	var stall, elapsed float64
	move := func() (err error) {
		stall, err = t.stall(source.addr, []bystander{reader, neighbour, counter(key)},
			t.thenFreed(source, timed(&elapsed, func() error { return t.moveFirstSlots(source, destination, 1) })))
		return cmp.Or(err, destination.expect(all.count+1, "HLEN", key), destination.check(getField, all.sample(), key), source.expect(1, "DBSIZE"))
	}
	growth, err := peakGrowth(source.residentBytes, residentSampleInterval, move)
	if skip, ok := errors.AsType[skipError](err); ok {
		t.measure(moveMemory, func() (float64, error) { return 0, skip })
		err = move()
	}
	if err != nil {
		return err
	}
	t.record(moveStall, stall)
	t.record(moveTime, elapsed)
	t.record(moveMemory, growth)
	return nil
}

func reshard(t *trial, source, destination *target) error {
	indexes := make([]int, 0, t.scaled(bigCount))
	for i := 0; len(indexes) < cap(indexes); i++ {
		if name := nameOf(keyPrefix, i); slots.ForKey(name[:]) < movedSlots {
			indexes = append(indexes, i)
		}
	}
	err := source.Pipeline(len(indexes), func(dst []byte, n int) []byte {
		return plainKeys.encode(appendWords(dst, plainKeys.argsEach, "SET"), indexes[n])
	}, nil)
	if err != nil {
		return err
	}
	t.pause(settling)

	var elapsed float64
	if err := timed(&elapsed, func() error { return t.moveFirstSlots(source, destination, movedSlots) })(); err != nil {
		return err
	}
	sample := span{count: len(indexes)}.sample()
	for n, position := range sample {
		sample[n] = indexes[position]
	}
	if err := cmp.Or(destination.expect(len(indexes), "DBSIZE"), destination.check(getKey, sample), source.expect(0, "DBSIZE")); err != nil {
		return err
	}
	t.record(reshardTime, elapsed)
	return nil
}
