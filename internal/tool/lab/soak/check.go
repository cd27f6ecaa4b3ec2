package soak

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/sluice/sluice/internal/tool/local"
)

// checkData needs the load to have stopped. It waits for digests to agree, since keys still expire.
func (r *run) checkData(ctx context.Context) error {
	for _, c := range r.clients {
		if err := c.checkCounter(ctx); err != nil {
			return err
		}
	}
	for shard := range shards {
		err := r.withShard(ctx, shard, func(primary, replica *local.Server) error {
			want, primaryErr := primary.Do(ctx, "DEBUG", "DIGEST").Text()
			got, replicaErr := replica.Do(ctx, "DEBUG", "DIGEST").Text()
			if err := errors.Join(primaryErr, replicaErr); err != nil || got == want {
				return err
			}
			return fmt.Errorf("the digest of %s is %s, and that of its replica %s is %s", primary.Addr(), want, replica.Addr(), got)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// checkEmptied deletes all data, after which the allocator must hold not one byte.
func (r *run) checkEmptied(ctx context.Context) error {
	for shard := range shards {
		if err := r.withShard(ctx, shard, func(primary, _ *local.Server) error { return primary.Do(ctx, "FLUSHALL").Err() }); err != nil {
			return err
		}
	}
	for _, node := range r.cluster.Nodes {
		if err := awaitInfo(ctx, node, "memory", func(i local.Info) error { return i.Expect("used_memory", "0") }); err != nil {
			return fmt.Errorf("memory is in use after FLUSHALL: %w", err)
		}
	}
	return nil
}

// read sums over the nodes, since what one uses depends on the roles it has at the moment.
func (r *run) read(ctx context.Context) (sum Reading, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, node := range r.cluster.Nodes {
		// Garbage that awaits the collector is no leak.
		if err := node.Do(ctx, "MEMORY", "PURGE").Err(); err != nil {
			return sum, fmt.Errorf("MEMORY PURGE on %s: %w", node.Addr(), err)
		}
		info, err := node.Info(ctx, "everything")
		if err != nil {
			return sum, fmt.Errorf("INFO on %s: %w", node.Addr(), err)
		}
		for field, total := range map[string]*int64{
			"used_memory_dataset": &sum.DatasetBytes, "used_memory_rss": &sum.ResidentBytes, "goroutines": &sum.Goroutines,
			"sync_full": &sum.FullSyncs, "sync_partial_ok": &sum.PartialSyncs,
		} {
			n, err := info.Int(field)
			if err != nil {
				return sum, err
			}
			*total += n
		}
		descriptors, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", node.PID())) // only Linux has it
		sum.Descriptors += int64(len(descriptors))
	}
	return sum, nil
}
