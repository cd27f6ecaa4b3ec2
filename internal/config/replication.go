package config

import (
	"cmp"
	"errors"
	"net"
	"strings"
	"time"
)

// Replication covers both ends of a replication link.
type Replication struct {
	Durability Durability
	ReplicaOf  string // host:port, or "" on a primary
	MasterUser string
	MasterAuth string

	ReplicaReadOnly       bool
	ReplicaServeStaleData bool
	ReplicaPriority       int
	ReplicaAnnounced      bool
	ReplicaAnnounceIP     string
	ReplicaAnnouncePort   int

	ReplDisklessSync      bool
	ReplBacklogTTL        time.Duration // 0: kept for good
	ReplSpillLimit        int64
	ReplBacklogSize       int64
	ReplPingReplicaPeriod time.Duration
	ReplTimeout           time.Duration
	MinReplicasToWrite    int
	MinReplicasMaxLag     time.Duration
}

// Durability says whether replies wait for replicas.
type Durability string

// The values of Durability.
const (
	DurabilitySync  Durability = "sync"
	DurabilityAsync Durability = "async"
)

func (r *Replication) options() []option {
	return []option{
		enum(&r.Durability, "durability", DurabilityAsync, []Durability{DurabilitySync, DurabilityAsync}, "With `sync`, a reply waits until every in-sync replica has the write. That needs cluster mode, and is the default there."),
		{
			name: "replicaof", aliases: []string{"slaveof"}, syntax: "host port", manyWords: true, isFixed: true,
			doc:   "Start as a replica of this primary. Not for cluster mode.",
			parse: r.parsePrimary, format: r.formatPrimary,
			lines: func() [][]string { return [][]string{strings.Fields(cmp.Or(r.formatPrimary(), "no one"))} },
		},
		text(&r.MasterUser, "masteruser", "", "User that a replica signs in to its primary as.").alias("primaryuser").secret(),
		text(&r.MasterAuth, "masterauth", "", "Password that a replica gives its primary.").alias("primaryauth").secret(),

		boolean(&r.ReplicaReadOnly, "replica-read-only", "yes", "A replica refuses writes from clients.").alias("slave-read-only"),
		boolean(&r.ReplicaServeStaleData, "replica-serve-stale-data", "yes", "A replica answers reads while its link is down or syncing.").alias("slave-serve-stale-data"),
		integer(&r.ReplicaPriority, "replica-priority", 100, 0, maxInt32, "Priority that INFO reports, for Sentinel.").alias("slave-priority"),
		boolean(&r.ReplicaAnnounced, "replica-announced", "yes", "Whether INFO asks Sentinel to list this replica."),
		text(&r.ReplicaAnnounceIP, "replica-announce-ip", "", "Address that a replica reports to its primary.").alias("slave-announce-ip").check(func() error { return checkHost(r.ReplicaAnnounceIP, ":%_") }),
		integer(&r.ReplicaAnnouncePort, "replica-announce-port", 0, 0, maxPort, "Port that a replica reports to its primary; 0 for `port`.").alias("slave-announce-port"),

		boolean(&r.ReplDisklessSync, "repl-diskless-sync", "yes", "Send a full sync straight to the socket, not by way of a file."),
		size(&r.ReplBacklogSize, "repl-backlog-size", "1mb", 1, maxInt64, "Recent changes kept for partial resyncs."),
		duration(&r.ReplBacklogTTL, "repl-backlog-ttl", 3600, 0, time.Second, "Stop logging changes once no replica or AOF has read them for this long; 0 for never.").redisRange(0, maxInt64),
		size(&r.ReplSpillLimit, "repl-spill-limit", "16gb", 0, maxInt64, "Most changes kept on disk for a replica that is behind. Past it, writers wait."),
		duration(&r.ReplPingReplicaPeriod, "repl-ping-replica-period", 10, 1, time.Second, "Interval of a primary's pings to its replicas.").alias("repl-ping-slave-period"),
		duration(&r.ReplTimeout, "repl-timeout", 60, 1, time.Second, "Drop a replication link that is silent this long."),
		integer(&r.MinReplicasToWrite, "min-replicas-to-write", 0, 0, maxInt32, "Refuse writes with fewer good replicas than this.").alias("min-slaves-to-write"),
		duration(&r.MinReplicasMaxLag, "min-replicas-max-lag", 10, 0, time.Second, "A good replica has acknowledged within this time.").alias("min-slaves-max-lag"),
	}
}

func defaultDurability(clusterEnabled bool) Durability {
	if clusterEnabled {
		return DurabilitySync
	}
	return DurabilityAsync
}

func (r *Replication) parsePrimary(words []string) error {
	if len(words) == 0 || strings.EqualFold(strings.Join(words, " "), "no one") {
		r.ReplicaOf = ""
		return nil
	}
	if len(words) != 2 {
		return errors.New("expected a host and a port, with a space between them")
	}
	if _, err := parseInteger(words[1], 0, maxPort); err != nil {
		return errors.New("the primary's port must be between 0 and 65535")
	}
	if words[0] == "" {
		return errors.New("the primary's host is empty")
	}
	r.ReplicaOf = net.JoinHostPort(words[0], words[1])
	return checkHost(words[0], ":%_")
}

func (r *Replication) formatPrimary() string {
	host, port, err := net.SplitHostPort(r.ReplicaOf)
	if err != nil {
		return ""
	}
	return host + " " + port
}
