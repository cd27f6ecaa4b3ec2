package web

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/replication"
)

// shownLatencyBuckets end at about 8 s; every other one is exported.
const shownLatencyBuckets = 24

// infoMetrics are the INFO fields that are exported. A name that ends in _total is a counter.
var infoMetrics = []struct{ field, name, help string }{
	{"connected_clients", "clients", "Connected clients, without replicas."},
	{"blocked_clients", "blocked_clients", "Clients that wait for keys, or in WAIT or WAITAOF."},
	{"maxclients", "clients_limit", "Most clients that may connect."},
	{"total_connections_received", "connections_total", "Connections accepted."},
	{"rejected_connections", "rejected_connections_total", "Connections turned away."},
	{"total_net_input_bytes", "network_input_bytes_total", "Bytes read on the client ports."},
	{"total_net_output_bytes", "network_output_bytes_total", "Bytes written on the client ports."},
	{"total_error_replies", "error_replies_total", "Error replies."},
	{"used_memory", "memory_used_bytes", "Memory of keys and values, garbage and frozen views included."},
	{"used_memory_dataset", "memory_dataset_bytes", "Memory of the live keys and values."},
	{"used_memory_rss", "memory_resident_bytes", "Resident memory."},
	{"maxmemory", "memory_limit_bytes", "The maxmemory option; 0 for no limit."},
	{"maxmemory_effective", "memory_dataset_limit_bytes", "The limit that applies to the live keys and values; 0 for none."},
	{"process_memory_limit", "memory_process_limit_bytes", "The limit of the whole process; 0 for none."},
	{"mem_staged_slots", "memory_staged_bytes", "The part of the live keys that an incoming move has staged."},
	{"mem_loading", "memory_loading_bytes", "Data that a full sync or a load has brought so far."},
	{"mem_frozen_views", "memory_views_bytes", "Old pages that frozen views hold, and results being built."},
	{"mem_unused", "memory_unused_bytes", "Gaps between the blocks of data."},
	{"used_memory_runtime", "memory_runtime_bytes", "Memory of Go's runtime, which holds the next four."},
	{"mem_clients_normal", "memory_clients_bytes", "Buffers and open transactions of clients."},
	{"mem_total_replication_buffers", "memory_change_log_bytes", "The part of the change log that is in memory."},
	{"mem_tracking", "memory_tracking_bytes", "The table of tracked keys."},
	{"used_memory_scripts", "memory_scripts_bytes", "Cached scripts."},
	{"abandoned_views", "abandoned_views_total", "Snapshots, syncs, moves and big replies given up for want of memory."},
	{"evicted_clients", "evicted_clients_total", "Clients closed because all together had too much memory."},
	{"frozen_views", "frozen_views", "Open views of the keyspace."},
	{"lazyfree_pending_objects", "lazyfree_pending_objects", "Keys waiting to be freed."},
	{"lazyfree_pending_bytes", "lazyfree_pending_bytes", "Memory waiting to be freed."},
	{"lazyfreed_objects", "lazyfreed_objects_total", "Keys freed by the lazy-free worker."},
	{"pubsub_relay_dropped", "pubsub_relay_dropped_total", "Published messages that did not reach another node."},
	{"expired_keys", "expired_keys_total", "Keys that expired."},
	{"evicted_keys", "evicted_keys_total", "Keys that were evicted."},
	{"keyspace_hits", "keyspace_hits_total", "Reads that found their key."},
	{"keyspace_misses", "keyspace_misses_total", "Reads that did not."},
	{"rdb_changes_since_last_save", "unsaved_changes", "Changes since the last snapshot."},
	{"rdb_last_save_time", "last_save_timestamp_seconds", "When the last snapshot was saved."},
	{"rdb_last_bgsave_status", "last_save_ok", "Whether the last snapshot succeeded."},
	{"aof_last_write_status", "aof_ok", "Whether the append-only file can be written."},
	{"master_repl_offset", "replication_offset_bytes", "Position in the change log."},
	{"repl_held_replies", "held_replies", "Batches of replies that wait for replicas."},
	{"sync_full", "full_syncs_total", "Full syncs served."},
	{"sync_partial_ok", "partial_syncs_total", "Partial syncs served."},
}

// MetricSources are the parts of a node that are measured.
type MetricSources struct {
	Info        *info.Registry
	Table       *command.Table
	Keys        *keyspace.Keyspace
	Workers     *lazyfree.Workers
	Replication *replication.Node
	Ready       func() error
	// Agent is nil outside cluster mode.
	Agent *cluster.Agent
}

// Metrics returns the handler of /metrics. It reports on this node alone.
func Metrics(sources MetricSources) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{sources}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ MetricSources }

// Describe announces nothing, since which metrics exist depends on the node's role.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out := emitter(metrics)
	out.flag("ready", "Whether /readyz succeeds.", c.Ready() == nil)
	c.collectInfo(out)
	out.value("memory_wait_seconds_total", "Time that writers have waited for memory to come back.", c.Keys.Memory().WriterWait.Seconds(), nil)
	c.collectBackground(out)
	c.collectCommands(out)
	c.collectReplication(out)
	for db := range c.Keys.Databases() {
		if stats := c.Keys.DatabaseStats(db); stats.Keys > 0 || db == 0 {
			out.value("keys", "Keys in a database.", float64(stats.Keys), prometheus.Labels{"db": strconv.Itoa(db)})
		}
	}
	if c.Agent != nil {
		c.collectCluster(out)
	}
}

func (c collector) collectBackground(out emitter) {
	emit := func(queue, cause string, work lazyfree.Work) {
		labels := prometheus.Labels{"queue": queue, "cause": cause}
		out.value("background_jobs_total", "Jobs that the background queues have finished.", float64(work.Jobs), labels)
		out.value("background_bytes_total", "Bytes that those jobs freed, synced or closed.", float64(work.Bytes), labels)
		out.value("background_seconds_total", "Time that those jobs ran.", work.Took.Seconds(), labels)
	}
	for _, kind := range lazyfree.Kinds() {
		emit("free", kind.String(), c.Workers.Freed(kind))
	}
	emit("fsync", "aof", c.Workers.Fsync.Done())
	emit("close", "aof", c.Workers.Close.Done())
}

func (c collector) collectInfo(out emitter) {
	var fields info.Fields
	for _, section := range []info.Section{info.Clients, info.Memory, info.Persistence, info.Stats, info.Replication} {
		fields = append(fields, c.Info.Collect(section)...)
	}
	for _, m := range infoMetrics {
		text := fields.Get(m.field)
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			out.value(m.name, m.help, number, nil)
		} else if text != "" {
			out.flag(m.name, m.help, text == "ok")
		}
	}
}

func (c collector) collectCommands(out emitter) {
	for _, spec := range c.Table.All() {
		stats, labels := spec.Stats(), prometheus.Labels{"command": spec.Name}
		if stats.Calls+stats.Rejected == 0 {
			continue
		}
		count, buckets := cumulate(stats.Latency)
		desc := prometheus.NewDesc("sluice_command_duration_seconds", "Run time of commands.", nil, labels)
		out <- prometheus.MustNewConstHistogram(desc, count, stats.Time.Seconds(), buckets)
		out.value("command_errors_total", "Commands that failed or were refused.", float64(stats.Failed+stats.Rejected), labels)
	}
}

// cumulate returns a histogram in Prometheus's form. Its count comes from the buckets:
// the counter of calls is read at another moment, so a bucket could exceed it.
func cumulate(latency [command.LatencyBuckets]int64) (count uint64, buckets map[float64]uint64) {
	buckets = map[float64]uint64{}
	for bucket, calls := range latency {
		count += uint64(calls)
		if bucket < shownLatencyBuckets && bucket%2 == 1 {
			buckets[math.Ldexp(1, bucket)/1e6] = count
		}
	}
	return count, buckets
}

func (c collector) collectReplication(out emitter) {
	s := c.Replication.Status()
	out.flag("primary", "Whether the node is a primary.", s.Primary)
	if !s.Primary {
		out.flag("primary_link_up", "Whether a replica follows its primary.", s.Link == replication.LinkUp)
	}
	var worst int64
	for _, replica := range s.Replicas {
		if replica.Applied >= 0 {
			worst = max(worst, s.Position.Offset-replica.Applied)
		}
	}
	out.value("replicas", "Connected replicas.", float64(len(s.Replicas)), nil)
	out.value("replica_lag_bytes", "Change log that the slowest replica has yet to apply.", float64(worst), nil)
}

func (c collector) collectCluster(out emitter) {
	view := c.Agent.View()
	down := slices.DeleteFunc(view.NodeIDs(), func(id topology.NodeID) bool { return !c.Agent.IsDown(id) })
	running := slices.DeleteFunc(slices.Clone(view.Jobs), func(job topology.Job) bool { return job.State != topology.JobRunning })
	out.value("cluster_nodes", "Nodes in the cluster.", float64(len(view.Nodes)), nil)
	out.value("cluster_possible_losses", "Shards that may have lost acknowledged writes, until CLUSTER CLEARLOSSES.", float64(len(view.Losses)), nil)
	out.value("cluster_level", "Level of the rules that the cluster follows.", float64(view.Level.OrFirst()), nil)
	out.value("cluster_nodes_down", "Nodes that do not answer.", float64(len(down)), nil)
	out.value("cluster_slots_assigned", "Slots that have an owner.", float64(view.Owners.Assigned().Len()), nil)
	out.value("cluster_moves_running", "Moves of slots under way.", float64(len(running)), nil)
	out.flag("cluster_has_leader", "Whether the node knows a Raft leader.", c.Agent.Leader() != "")
	out.value("shard_slots", "Slots of the node's shard.", float64(view.Slots.Len()), nil)
	out.value("shard_in_sync_nodes", "Size of the shard's in-sync set.", float64(len(view.Shard.InSync)), nil)
	out.value("shard_epoch", "Rises with each change of the shard's primary.", float64(view.Shard.Epoch), nil)
}

type emitter chan<- prometheus.Metric

func (e emitter) value(name, help string, value float64, labels prometheus.Labels) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	e <- prometheus.MustNewConstMetric(prometheus.NewDesc("sluice_"+name, help, nil, labels), kind, value)
}

func (e emitter) flag(name, help string, set bool) {
	if set {
		e.value(name, help, 1, nil)
	} else {
		e.value(name, help, 0, nil)
	}
}
