package config

import (
	"slices"
	"strings"
)

// redisOnlyOptions lists the rest of the directives of Redis and Valkey. To give one an
// effect, move its line to the file of its area and bind it to a field.
func (c *Config) redisOnlyOptions() []option {
	flag := func(name, initial string) option { return boolean(new(bool), name, initial, "") }
	word := func(name, initial string) option { return text(new(string), name, initial, "") }
	words := func(name, initial string) option { return list(new([]string), name, initial, "word ...", "") }
	bytes := func(name, initial string) option { return size(new(int64), name, initial, 0, maxInt64, "") }
	number := func(name string, initial int64) option {
		return integer(new(int64), name, initial, -maxInt64, maxInt64, "")
	}
	choice := func(name string, choices ...string) option { return enum(new(string), name, choices[0], choices, "") }
	cpus := func(name string) option { return word(name, "").alias(strings.ReplaceAll(name, "_", "-")) }
	unlisted := func(name string) option { o := words(name, ""); o.isUnlisted = true; return o }

	options := slices.Concat(
		[]option{
			unlisted("loadmodule").refused("modules cannot be loaded"),
			word("bind-source-addr", "").refused("outgoing connections use the address that the OS picks"),
			number("socket-mark-id", 0).refused("sockets are not marked for the firewall"),
			word("unixsocketgroup", "").refused("the Unix socket has the group of the process"),
			number("cluster-databases", 1).refused("a cluster has one database"),
			flag("import-mode", "no").refused("keys always expire on a primary; sluice import needs no such mode"),
			number("rdma-port", 0).refused("there is no RDMA"),
		},
		withoutEffect("Sluice stays in the foreground and leaves its process to a service manager",
			flag("daemonize", "no"), choice("supervised", "no", "auto", "systemd", "upstart"), word("pidfile", ""),
			flag("set-proc-title", "yes"), word("proc-title-template", "{title} {listen-addr} {server-mode}"),
			choice("oom-score-adj", "no", "yes", "relative", "absolute"), words("oom-score-adj-values", "0 200 800")),
		withoutEffect("a signal always shuts down as a plain SHUTDOWN does",
			words("shutdown-on-sigint", "default"), words("shutdown-on-sigterm", "default")),
		withoutEffect("the log goes to logfile or standard output, with times in one form",
			flag("syslog-enabled", "no"), word("syslog-ident", "redis"), word("syslog-facility", "local0"),
			flag("always-show-logo", "no"), flag("crash-log-enabled", "yes"), flag("crash-memcheck-enabled", "yes"),
			word("ignore-warnings", ""), choice("log-timestamp-format", "legacy", "iso8601", "milliseconds")),
		withoutEffect("the log holds no values, and names a key only in a message about that key", flag("hide-user-data-from-log", "no")),
		withoutEffect("Sluice always answers as Redis", flag("extended-redis-compatibility", "no")),
		withoutEffect("a snapshot of an unknown version is always refused", choice("rdb-version-check", "strict", "relaxed")),
		withoutEffect("clients are told no zone, and outside ones use cluster-announce-external",
			word("availability-zone", ""), word("cluster-announce-client-ipv4", ""), word("cluster-announce-client-ipv6", ""),
			number("cluster-announce-client-port", 0), number("cluster-announce-client-tls-port", 0)),
		withoutEffect("it tunes a feature that Sluice leaves out",
			number("stream-idmp-duration", 100), number("stream-idmp-maxsize", 100), flag("key-memory-histograms", "no"),
			number("array-slice-size", 4096), number("array-sparse-kmax", 10), number("array-sparse-kmin", 5),
			number("cluster-compatibility-sample-ratio", 0), flag("mptcp", "no"), flag("repl-mptcp", "no"),
			flag("lua-enable-insecure-api", "no").alias("lua-enable-deprecated-api")),
		withoutEffect("commands and background work run on all cores, with no event loop to tune",
			number("io-threads", 1), flag("io-threads-do-reads", "no"), number("hz", 10), flag("dynamic-hz", "yes"),
			cpus("server_cpulist"), cpus("bio_cpulist"), cpus("aof_rewrite_cpulist"), cpus("bgsave_cpulist"),
			number("max-new-connections-per-cycle", 10), number("max-new-tls-connections-per-cycle", 1),
			number("events-per-io-thread", 2), number("prefetch-batch-max-size", 16), number("lookahead", 16),
			flag("activerehashing", "yes"), number("active-expire-effort", 1), number("maxmemory-eviction-tenacity", 10)),
		withoutEffect("Sluice has its own allocator and page layout",
			flag("activedefrag", "no"), bytes("active-defrag-ignore-bytes", "100mb"),
			number("active-defrag-threshold-lower", 10), number("active-defrag-threshold-upper", 100),
			number("active-defrag-cycle-min", 1), number("active-defrag-cycle-max", 25),
			number("active-defrag-max-scan-fields", 1000), number("active-defrag-cycle-us", 500), flag("jemalloc-bg-thread", "yes"),
			number("hash-min-template-entries", 0), number("hash-max-template-entries", 0), number("hash-rdb-load-min-template-entries", 0),
			number("hash-rdb-load-max-template-entries", 0), number("hash-rdb-load-template-disassembly-threshold", 0),
			number("list-compress-depth", 0), bytes("stream-node-max-bytes", "4096"), number("stream-node-max-entries", 100)),
		withoutEffect("the listen queue is as long as the OS allows", number("tcp-backlog", 511)),
		withoutEffect("INFO always shows the 50th, 99th and 99.9th percentile", words("latency-tracking-info-percentiles", "50 99 99.9")),
		withoutEffect("strings are compared byte by byte", word("locale-collate", "")),
		withoutEffect("modules cannot be loaded", choice("enable-module-command", "no", "yes", "local")),
		withoutEffect("payloads are always checked in full", choice("sanitize-dump-payload", "no", "yes", "clients")),
		withoutEffect("files are written and synced in one way, and an AOF's base is always an RDB",
			flag("no-appendfsync-on-rewrite", "no"), flag("aof-use-rdb-preamble", "yes"), flag("aof-timestamp-enabled", "no"),
			flag("aof-rewrite-incremental-fsync", "yes"), flag("rdb-save-incremental-fsync", "yes"),
			flag("aof-disable-auto-gc", "no"), flag("rdb-del-sync-files", "no"), bytes("aof-load-corrupt-tail-max-size", "0")),
		withoutEffect("a replica always loads from the socket, beside its old data",
			choice("repl-diskless-load", "disabled", "on-empty-db", "swapdb", "flushdb", "flush-before-load")),
		withoutEffect("a full sync starts at once, without waiting for more replicas",
			number("repl-diskless-sync-delay", 5), number("repl-diskless-sync-max-replicas", 0)),
		withoutEffect("replication links have no such setting",
			flag("repl-disable-tcp-nodelay", "no"), flag("dual-channel-replication-enabled", "no"),
			flag("repl-rdb-channel", "yes"), bytes("replica-full-sync-buffer-limit", "0"),
			flag("replica-ignore-maxmemory", "yes").alias("slave-ignore-maxmemory"), flag("replica-ignore-disk-write-errors", "no"),
			choice("propagation-error-behavior", "ignore", "panic", "panic-on-replicas")),
		withoutEffect("the cluster's state is kept by Raft, in dir", word("cluster-config-file", "nodes.conf")),
		withoutEffect("only an in-sync replica is promoted, and replicas stay with their shard",
			number("cluster-replica-validity-factor", 10).alias("cluster-slave-validity-factor"),
			number("cluster-migration-barrier", 1), flag("cluster-allow-replica-migration", "yes")),
		withoutEffect("the cluster bus has no such setting",
			bytes("cluster-link-sendbuf-limit", "0"), flag("cluster-allow-pubsubshard-when-down", "yes"),
			word("cluster-announce-human-nodename", ""), number("cluster-blacklist-ttl", 60)),
		withoutEffect("handovers and slot moves time themselves",
			number("cluster-manual-failover-timeout", 5000), flag("auto-failover-on-shutdown", "no"),
			bytes("cluster-slot-migration-handoff-max-lag-bytes", "1mb"), number("cluster-slot-migration-write-pause-timeout", 10000),
			word("slot-migration-max-failover-repl-bytes", "0"), number("cluster-slot-migration-log-max-len", 128)),
		withoutEffect("it is a setting of OpenSSL, which Sluice does not use",
			word("tls-ciphers", ""), word("tls-ciphersuites", ""), flag("tls-prefer-server-ciphers", "no"), word("tls-dh-params-file", ""),
			word("tls-key-file-pass", "").secret(), word("tls-client-key-file-pass", "").secret(),
			flag("tls-session-caching", "yes"), number("tls-session-cache-size", 20480), number("tls-session-cache-timeout", 300)),
		withoutEffect("it is for debugging Redis itself",
			number("key-load-delay", 0), number("rdb-key-save-delay", 0), number("watchdog-period", 0), number("cluster-ping-interval", 0),
			bytes("loading-process-events-interval-bytes", "2mb"), flag("use-exit-on-panic", "no"), flag("enable-debug-assert", "no")),
		withoutEffect("Redis ignores it too",
			unlisted("list-max-ziplist-entries"), unlisted("list-max-ziplist-value"), unlisted("lua-replicate-commands")),
	)
	for i, o := range options {
		options[i] = c.keepAsText(o)
	}
	return options
}

func withoutEffect(reason string, options ...option) []option {
	for i, o := range options {
		options[i] = o.noEffect(reason)
	}
	return options
}

// keepAsText makes c remember an option that is bound to a scratch variable.
func (c *Config) keepAsText(o option) option {
	format := o.format
	o.format = func() string { return c.fieldless[o.name] }
	return o.check(func() error { c.fieldless[o.name] = format(); return nil })
}
