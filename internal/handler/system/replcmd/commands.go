// Package replcmd holds the commands that set up, wait for and describe
// replication, and its part of INFO.
package replcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/replication"
)

type handlers struct{ node *replication.Node }

// Commands returns the replication commands of a node.
func Commands(node *replication.Node) []command.Spec {
	const (
		admin    = command.Admin | command.NoScript
		follow   = admin | command.Stale | command.NoAsyncLoading
		transfer = admin | command.NoAsyncLoading | command.NoMulti
		anyTime  = command.Loading | command.Stale
	)
	h, connected := handlers{node}, command.Connected
	waitTips := []string{"request_policy:all_shards", "response_policy:agg_min"}
	return append(command.Family("server", 0,
		command.Spec{Name: "replicaof", Arity: 3, Flags: follow, Run: connected(h.replicaOf), Summary: "Follows a primary, or with NO ONE becomes one."},
		command.Spec{Name: "slaveof", Arity: 3, Flags: follow, Run: connected(h.replicaOf), Summary: "The old name of REPLICAOF."},
		command.Spec{Name: "failover", Arity: -1, Flags: admin | command.Stale, Run: connected(h.failover), Summary: "Swaps roles with a replica, losing no write."},
		command.Spec{Name: "psync", Arity: -3, Flags: transfer, Run: connected(h.psync), Summary: "Turns the connection into a replication link, resuming if it can."},
		command.Spec{Name: "sync", Arity: 1, Flags: transfer, Run: connected(h.sync), Summary: "Sends a snapshot, and then every change."},
		command.Spec{Name: "replconf", Arity: -1, Flags: admin | anyTime | command.AllowBusy, Run: replconf, Summary: "Describes a replica to its primary."},
		command.Spec{
			Name: "role", Arity: 1, Flags: command.NoScript | anyTime | command.Fast, Categories: command.CategoryAdmin | command.CategoryDangerous,
			Run: h.role, Summary: "Returns the node's role and replication offsets.",
		},
	), command.Family("generic", command.CategoryConnection,
		command.Spec{Name: "wait", Arity: 3, Tips: waitTips, Run: h.wait, Summary: "Waits until replicas have applied this connection's writes."},
		command.Spec{Name: "waitaof", Arity: 4, Flags: command.NoScript, Tips: waitTips, Run: h.waitAOF, Summary: "Waits until this connection's writes are on disk, here or on replicas."},
	)...)
}
