package soak

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
)

// disturbances may each end before the cluster has recovered. A busy machine
// adds failovers of its own, so they look up the roles again on every try.
var disturbances = []struct {
	name  string
	cause func(r *run, ctx context.Context, shard int) error
}{
	{"snapshots", (*run).snapshot},
	{"partial resync", (*run).dropLink},
	{"full resync", (*run).resync},
	{"slot move", (*run).moveSlot},
	{"handover", (*run).handOver},
	{"failover after a freeze", (*run).freezePrimary},
	{"failover after a crash", (*run).crash},
}

// withShard calls use until it succeeds. A shard is known by its first slot, which never moves.
func (r *run) withShard(ctx context.Context, shard int, use func(primary, replica *local.Server) error) error {
	return local.Poll(ctx, func() error {
		primary, replicas, err := r.cluster.Shard(ctx, r.cluster.FirstSlot(shard))
		if err != nil {
			return err
		}
		if len(replicas) != 1 {
			return fmt.Errorf("%s has %d replicas", primary.Addr(), len(replicas))
		}
		return use(primary, replicas[0])
	})
}

func awaitInfo(ctx context.Context, node *local.Server, section string, check func(local.Info) error) error {
	return local.Poll(ctx, func() error {
		info, err := node.Info(ctx, section)
		if err == nil {
			err = check(info)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", node.Addr(), err)
		}
		return nil
	})
}

func isPrimary(info local.Info) error { return info.Expect("role", "master") }

func (r *run) snapshot(ctx context.Context, _ int) error {
	for _, command := range []string{"BGSAVE", "BGREWRITEAOF"} {
		for _, node := range r.cluster.Nodes {
			if err := local.Poll(ctx, func() error { return node.Do(ctx, command).Err() }); err != nil {
				return fmt.Errorf("%s on %s: %w", command, node.Addr(), err)
			}
			err := awaitInfo(ctx, node, "persistence", func(i local.Info) error {
				return errors.Join(i.Expect("rdb_bgsave_in_progress", "0"), i.Expect("rdb_last_bgsave_status", "ok"),
					i.Expect("aof_rewrite_in_progress", "0"), i.Expect("aof_last_bgrewrite_status", "ok"))
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) dropLink(ctx context.Context, shard int) error {
	return r.withShard(ctx, shard, func(primary, _ *local.Server) error {
		return primary.Do(ctx, "CLIENT", "KILL", "TYPE", "replica").Err()
	})
}

// resync holds a replica up until the backlog has moved past it.
func (r *run) resync(ctx context.Context, shard int) error {
	const writes = 16
	filler := strings.Repeat("x", 256<<10)
	tag, _ := client.TagIn(r.cluster.FirstSlot(shard), r.cluster.FirstSlot(shard))
	return r.withShard(ctx, shard, func(primary, replica *local.Server) error {
		replica.Freeze()
		defer replica.Thaw()
		err := primary.Do(ctx, "CLIENT", "KILL", "TYPE", "replica").Err()
		for i := 0; i < writes && err == nil; i++ {
			err = primary.Do(ctx, "SET", tag+"filler", filler, "PX", 1000).Err()
		}
		return err
	})
}

// moveSlot takes a busy slot out of the shard in which it began, or back home.
func (r *run) moveSlot(ctx context.Context, shard int) error {
	slot := r.clients[shard].slot
	return local.Poll(ctx, func() error {
		source, _, err := r.cluster.Shard(ctx, slot)
		if err != nil {
			return err
		}
		view, err := source.View(ctx)
		if err != nil {
			return err
		}
		target, _ := view.Owner(r.cluster.FirstSlot(shard))
		if target.Has("myself") {
			target, _ = view.Owner(r.cluster.FirstSlot((shard + 1) % shards))
		}
		return source.MigrateSlots(ctx, slot, slot, target.ID)
	})
}

func (r *run) handOver(ctx context.Context, shard int) error {
	return r.withShard(ctx, shard, func(_, replica *local.Server) error { return replica.Promote(ctx) })
}

func (r *run) freezePrimary(ctx context.Context, shard int) error {
	return r.withShard(ctx, shard, func(primary, replica *local.Server) error {
		primary.Freeze()
		defer primary.Thaw()
		return awaitTakeover(ctx, replica)
	})
}

// awaitTakeover gives up early, since a replica that has just fallen out of sync must not take over.
func awaitTakeover(ctx context.Context, replica *local.Server) error {
	ctx, cancel := context.WithTimeout(ctx, patience/6)
	defer cancel()
	return awaitInfo(ctx, replica, "replication", isPrimary)
}

// crash kills the last node, as a primary.
func (r *run) crash(ctx context.Context, _ int) error {
	victim := r.cluster.Nodes[len(r.cluster.Nodes)-1]
	return r.withShard(ctx, shards-1, func(primary, replica *local.Server) error {
		if replica == victim {
			if err := errors.Join(victim.Promote(ctx), r.cluster.WaitReady(ctx)); err != nil {
				return err
			}
			replica = primary
		}
		victim.Kill()
		return errors.Join(awaitTakeover(ctx, replica), victim.Restart(ctx))
	})
}
