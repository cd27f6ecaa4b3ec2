package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/local"
)

// This file runs the stall workloads in the default cluster: each shard has a replica,
// and the AOF is on. A bystander then reads on the replica too.

const (
	clusterPrefix = "cluster-"
	// noticeableStallMs is the stall below which the ratio to the peer no longer matters.
	noticeableStallMs = 25
	inSyncCheckPeriod = 50 * time.Millisecond
)

// shard is a primary and its replica.
type shard struct{ primary, replica *target }

func clusterStallWorkloads() (workloads []workload) {
	for _, w := range append(stallWorkloads(),
		workload{[]Row{saveStall}, onEmptyServer(saveInCluster)},
		workload{[]Row{joinStall}, replicaJoins},
		workload{[]Row{moveStall}, betweenShards(moveBigHash)},
	) {
		var rows []Row
		for _, row := range w.rows {
			if title, isStall := strings.CutPrefix(row.Title, "Stall: "); isStall {
				row.ID, row.Group, row.Title = clusterPrefix+row.ID, "cluster-stall", "Stall in a cluster: "+title
				row.Tunable = false
				if row.Target.Bound != "" {
					row.MetUnder = noticeableStallMs
				}
				rows = append(rows, row)
			}
		}
		workloads = append(workloads, workload{rows, func(t *trial) error {
			t.replicated = true
			return w.run(t)
		}})
	}
	return workloads
}

// idOf returns the name under which this trial records a workload's row.
func (t *trial) idOf(row Row) string {
	if t.replicated {
		return clusterPrefix + row.ID
	}
	return row.ID
}

// startShards returns the primaries, their replicas if the trial has any, and then the spares.
func (t *trial) startShards(count, spares int) ([]*target, error) {
	options := local.ClusterOptions{Shards: count, Spares: spares}
	if !t.subject.program.IsSluice {
		// Redis would take its own blocked nodes for dead at the larger scales.
		options.Args = []string{"--cluster-node-timeout", "600000"}
	}
	if t.replicated {
		options.Replicas, options.Args = 1, append(options.Args, "--appendonly", "yes")
	}
	nodes, err := t.startNodes(options)
	for i, node := range nodes {
		node.inCluster = true
		if t.replicated && i < count {
			t.shards = append(t.shards, shard{node, nodes[count+i]})
		}
	}
	return nodes, err
}

func (t *trial) startReplicated() (primary *target, err error) {
	nodes, err := t.startShards(1, 1)
	if err != nil {
		return nil, err
	}
	return nodes[0], nil
}

// postsOf gives the first bystander, which only reads, a twin on the node's replica.
func (t *trial) postsOf(addr string, bystanders []bystander) (posts []post) {
	for _, b := range bystanders {
		posts = append(posts, post{bystander: b, addr: addr})
	}
	if i := slices.IndexFunc(t.shards, func(s shard) bool { return s.primary.addr == addr }); i >= 0 {
		posts = append(posts, post{bystanders[0], t.shards[i].replica.addr, true})
	}
	return posts
}

// awaitShardsAtRest keeps the work of loading out of a measurement.
func (t *trial) awaitShardsAtRest() error {
	if err := t.awaitReplicas(); err != nil || len(t.shards) == 0 {
		return err
	}
	t.pause(settling) // for a rewrite that is due to begin
	for _, s := range t.shards {
		for _, node := range []*target{s.primary, s.replica} {
			if err := t.awaitInfo(node, "persistence", "aof_rewrite_in_progress", "0"); err != nil {
				return err
			}
		}
	}
	return nil
}

// awaitReplicas waits until each has applied what its primary has now, and freed what that dropped.
func (t *trial) awaitReplicas() error {
	for _, s := range t.shards {
		written, err := s.primary.offset("master_repl_offset")
		if err != nil {
			return err
		}
		err = t.await(func() error {
			applied, err := s.replica.offset("slave_repl_offset")
			if err != nil {
				return local.GiveUp(err)
			}
			if applied < written {
				return fmt.Errorf("the replica is %d bytes behind", written-applied)
			}
			return nil
		})
		if err := cmp.Or(err, t.awaitFreed(s.replica)); err != nil {
			return err
		}
	}
	return nil
}

func (s *target) offset(field string) (int64, error) {
	info, err := s.info("replication")
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(info[field], 10, 64)
}

// withReplicasInSync extends an operation until the replicas have done their part. It
// fails if one of Sluice's leaves its in-sync set meanwhile.
func (t *trial) withReplicasInSync(operation func() error) func() error {
	watch := func(ctx context.Context, i int) error {
		primary, err := t.connect(t.shards[i].primary.addr, nil)
		for err == nil && t.subject.program.IsSluice && ctx.Err() == nil {
			err = primary.checkInSync()
			tick.Sleep(ctx, inSyncCheckPeriod)
		}
		return err
	}
	return func() error {
		return t.beside(len(t.shards), watch, func() error { return cmp.Or(operation(), t.awaitReplicas()) })
	}
}

func (s *target) checkInSync() error {
	reply, err := s.Do("CLUSTER", "INFO")
	if err == nil && strings.Contains(reply.Text, "in_sync_nodes:1\r") {
		return fmt.Errorf("the replica of %s has left the in-sync set", s.addr)
	}
	return err
}

func saveInCluster(t *trial, s *target) error {
	if err := s.load(plainKeys, span{count: t.scaled(snapshotKeys)}); err != nil {
		return err
	}
	t.measure(saveStall, func() (float64, error) { return t.stallOn(s, func() error { return t.backgroundSave(s) }) })
	return nil
}

var joinStall = stallRow("sync-stall", "a second replica takes a full sync of 2M keys")

func replicaJoins(t *trial) error {
	nodes, err := t.startShards(1, 1)
	if err != nil {
		return err
	}
	primary, newcomer, all := nodes[0], nodes[2], span{count: t.scaled(bigCount)}
	id, err := primary.Do("CLUSTER", "MYID")
	if err := cmp.Or(err, primary.load(plainKeys, all)); err != nil {
		return err
	}
	t.measure(joinStall, func() (float64, error) {
		stall, err := t.stallOn(primary, func() error {
			if err := newcomer.run("CLUSTER", "REPLICATE", id.Text); err != nil {
				return err
			}
			return t.await(func() error {
				info, err := newcomer.info("replication")
				return cmp.Or(err, info.Expect("master_link_status", "up"))
			})
		})
		return stall, cmp.Or(err, newcomer.expect(all.count+2, "DBSIZE"))
	})
	return nil
}
