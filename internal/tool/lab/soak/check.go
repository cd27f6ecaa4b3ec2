package soak

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/sluice/sluice/internal/tool/local"
)

// checkEmptied deletes all data, after which the allocator must hold not one byte.
func (r *run) checkEmptied(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// A busy machine adds failovers of its own, so each try looks up the roles again.
	err := local.Poll(ctx, func() (err error) {
		for _, node := range r.rig.Nodes() {
			err = errors.Join(err, empty(ctx, node))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("memory is in use after FLUSHALL: %w", err)
	}
	return nil
}

func empty(ctx context.Context, node *local.Server) error {
	info, err := node.Info(ctx, "everything")
	if err != nil || info["used_memory"] == "0" {
		return err
	}
	if info["role"] == "master" {
		err = node.Do(ctx, "FLUSHALL").Err()
	}
	return errors.Join(err, fmt.Errorf("%s: %w", node.Addr(), info.Expect("used_memory", "0")))
}

// read sums over the nodes, since what one uses depends on the roles it has at the moment.
func (r *run) read(ctx context.Context) (sum Reading, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, node := range r.rig.Nodes() {
		// Garbage that awaits the collector is no leak.
		if err := node.Do(ctx, "MEMORY", "PURGE").Err(); err != nil {
			return sum, fmt.Errorf("MEMORY PURGE on %s: %w", node.Addr(), err)
		}
		info, err := node.Info(ctx, "everything")
		if err != nil {
			return sum, fmt.Errorf("INFO on %s: %w", node.Addr(), err)
		}
		if err := errors.Join(info.Expect("rdb_last_bgsave_status", "ok"), info.Expect("aof_last_bgrewrite_status", "ok")); err != nil {
			return sum, fmt.Errorf("%s: %w", node.Addr(), err)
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
