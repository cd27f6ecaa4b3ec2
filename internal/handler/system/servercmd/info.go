package servercmd

import (
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/internal/redis/info"
)

// reporter writes the INFO fields about the process, its clients and its memory.
type reporter struct {
	Parts
	started   time.Time
	runID     string
	process   process
	sampler   sampler
	footprint recentFootprint
}

// process is what INFO reports that takes a system call to learn, and never changes.
type process struct {
	id                          int
	version, system, executable string
}

func describeProcess() process {
	var system unix.Utsname
	_ = unix.Uname(&system)
	executable, _ := os.Executable()
	return process{
		id: os.Getpid(), version: version.Sluice(), executable: executable,
		system: unix.ByteSliceToString(system.Sysname[:]) + " " + unix.ByteSliceToString(system.Release[:]) + " " + unix.ByteSliceToString(system.Machine[:]),
	}
}

func newReporter(parts Parts) *reporter {
	r := &reporter{Parts: parts, started: time.Now(), runID: randomid.New[string](), process: describeProcess()}
	for section, report := range map[info.Section]func(*info.Fields){
		info.Server: r.reportServer, info.Clients: r.reportClients, info.Memory: r.reportMemory, info.Stats: r.reportStats,
		info.CPU: reportCPU, info.Commandstats: r.reportCommands, info.Errorstats: r.reportErrors,
		info.Latencystats: r.reportLatencies, info.Keyspace: r.reportKeyspace,
	} {
		parts.Info.Add(section, report)
	}
	for _, reset := range []func(){parts.Dispatcher.ResetStats, parts.Server.ResetStats, r.sampler.reset} {
		parts.Info.OnReset(reset)
	}
	return r
}

// infoTexts are reused, since monitors ask often.
var infoTexts = sync.Pool{New: func() any { return new(info.Fields) }}

func (r *reporter) info(c *command.Call) {
	c.Client.FlushStats()
	text := infoTexts.Get().(*info.Fields)
	defer infoTexts.Put(text)
	r.Info.Render(text, c.Strings(1)...)
	// This section takes a walk over all keys, so it is not part of "all".
	if slices.ContainsFunc(c.Args[1:], func(name []byte) bool { return command.Is(name, "keysizes") }) {
		sizes, err := renderKeySizes(c)
		if err != nil {
			c.ReplyOutcome(err)
			return
		}
		if len(*text) > 0 {
			*text = append(*text, "\r\n"...)
		}
		*text = append(*text, sizes...)
	}
	c.Out.VerbatimHeader("txt", len(*text))
	c.Out.Raw(*text)
	c.Out.BulkEnd()
}

func (r *reporter) reportServer(f *info.Fields) {
	settings, uptime := r.Config.Get(), time.Since(r.started)
	mode, port := "standalone", settings.Port
	if settings.ClusterEnabled {
		mode = "cluster"
	}
	if port == 0 {
		port = settings.TLSPort
	}

	f.Text("redis_version", version.Redis)
	f.Text("server_name", "sluice")
	f.Text("sluice_version", r.process.version)
	f.Text("redis_mode", mode)
	f.Text("os", r.process.system)
	f.Int("arch_bits", strconv.IntSize)
	f.Text("go_version", runtime.Version())
	f.Int("goroutines", int64(runtime.NumGoroutine()))
	f.Int("process_id", int64(r.process.id))
	f.Text("process_supervised", "no")
	f.Text("run_id", r.runID)
	f.Int("tcp_port", int64(port))
	f.Int("server_time_usec", time.Now().UnixMicro())
	f.Int("uptime_in_seconds", int64(uptime/time.Second))
	f.Int("uptime_in_days", int64(uptime/(24*time.Hour)))
	f.Int("hz", int64(time.Second/tick.Chores))
	f.Bool("io_threads_active", false)
	f.Text("executable", r.process.executable)
	f.Text("config_file", settings.File())
}

// clientTotals sums up the clients other than replicas.
type clientTotals struct {
	connected, subscribed, tracking          int64
	largestInput, largestOutput, memoryBytes int64
}

func (r *reporter) sumClients() (t clientTotals) {
	for client := range r.Connections.All() {
		if conncmd.KindOf(client) == conncmd.KindReplica {
			continue
		}
		usage, profile := client.Conn.Usage(), conncmd.ProfileOf(client)
		t.connected++
		t.largestInput, t.largestOutput = max(t.largestInput, usage.QueryCapacity), max(t.largestOutput, usage.UnsentBytes)
		t.memoryBytes += usage.MemoryBytes()
		if profile.IsSubscriber() {
			t.subscribed++
		}
		if profile.Tracking.Load() != nil {
			t.tracking++
		}
	}
	return t
}

func (r *reporter) reportClients(f *info.Fields) {
	totals := r.sumClients()
	f.Int("connected_clients", totals.connected)
	f.Int("maxclients", int64(r.Server.MaxClients()))
	f.Int("client_recent_max_input_buffer", totals.largestInput)
	f.Int("client_recent_max_output_buffer", totals.largestOutput)
	f.Int("blocked_clients", r.Dispatcher.BlockedClients())
	f.Int("clients_in_timeout_table", r.Dispatcher.TimedClients())
	interest := r.Keys.Interest()
	f.Int("total_blocking_keys", interest.Awaited)
	f.Int("total_blocking_keys_on_nokey", interest.AwaitedByGroups)
	f.Int("total_watched_keys", interest.Watched)
	f.Int("tracking_clients", totals.tracking)
	f.Int("pubsub_clients", totals.subscribed)
}

func (r *reporter) totalCalls() (calls int64) {
	for _, spec := range r.Dispatcher.All() {
		calls += spec.Calls()
	}
	return calls
}

func (r *reporter) reportStats(f *info.Fields) {
	stats, perSecond := r.Server.Stats(), r.sampler.rates()
	errorReplies, _ := r.Dispatcher.ErrorStats()
	f.Int("total_connections_received", stats.Accepted)
	f.Int("total_commands_processed", r.totalCalls())
	f.Int("instantaneous_ops_per_sec", perSecond.calls)
	f.Int("total_net_input_bytes", stats.BytesIn)
	f.Int("total_net_output_bytes", stats.BytesOut)
	f.Float("instantaneous_input_kbps", float64(perSecond.bytesIn)/1024)
	f.Float("instantaneous_output_kbps", float64(perSecond.bytesOut)/1024)
	f.Int("rejected_connections", stats.Rejected)
	f.Int("total_reads_processed", stats.Reads)
	f.Int("total_writes_processed", stats.Writes)
	f.Int("total_forks", 0)
	f.Int("latest_fork_usec", 0)
	f.Int("total_error_replies", errorReplies)
	f.Int("client_query_buffer_limit_disconnections", stats.QueryLimitKills)
	f.Int("client_output_buffer_limit_disconnections", stats.OutputLimitKills)
	f.Int("client_reply_stall_disconnections", stats.StallKills)
	f.Int("evicted_clients", stats.EvictedClients)
	f.Int("client_idle_disconnections", stats.IdleKills)
	f.Int("client_protocol_error_disconnections", stats.ProtocolErrors)
}

func reportCPU(f *info.Fields) {
	for _, of := range []struct {
		who    int
		suffix string
	}{{unix.RUSAGE_SELF, ""}, {unix.RUSAGE_CHILDREN, "_children"}} {
		var usage unix.Rusage
		_ = unix.Getrusage(of.who, &usage)
		f.Textf("used_cpu_sys"+of.suffix, "%d.%06d", usage.Stime.Sec, usage.Stime.Usec)
		f.Textf("used_cpu_user"+of.suffix, "%d.%06d", usage.Utime.Sec, usage.Utime.Usec)
	}
}

func (r *reporter) reportCommands(f *info.Fields) {
	for _, spec := range r.Dispatcher.All() {
		if s := spec.Stats(); s.Calls+s.Rejected > 0 {
			f.Textf("cmdstat_"+spec.Name, "calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				s.Calls, s.Time.Microseconds(), ratio(s.Time.Nanoseconds(), s.Calls)/1000, s.Rejected, s.Failed)
		}
	}
}

func (r *reporter) reportLatencies(f *info.Fields) {
	for _, spec := range r.Dispatcher.All() {
		if s := spec.Stats(); s.Calls > 0 && r.Config.Get().LatencyTracking {
			f.Textf("latency_percentiles_usec_"+spec.Name, "p50=%.3f,p99=%.3f,p99.9=%.3f",
				percentileMicros(s, 50), percentileMicros(s, 99), percentileMicros(s, 99.9))
		}
	}
}

func (r *reporter) reportErrors(f *info.Fields) {
	_, byCode := r.Dispatcher.ErrorStats()
	for _, code := range slices.Sorted(maps.Keys(byCode)) {
		f.Textf("errorstat_"+code, "count=%d", byCode[code])
	}
}

func (r *reporter) reportKeyspace(f *info.Fields) {
	for db := range r.Keys.Databases() {
		if s := r.Keys.DatabaseStats(db); s.Keys > 0 {
			f.Textf("db"+strconv.Itoa(db), "keys=%d,expires=%d,avg_ttl=%d%s", s.Keys, s.Volatile, s.AverageTTLMillis, subexpiry(s.TimedHashes))
		}
	}
}

// subexpiry is left out where it is 0, so that the line stays Redis 7.2's unless 7.4's field expiry is used.
func subexpiry(timedHashes int64) string {
	if timedHashes == 0 {
		return ""
	}
	return ",subexpiry=" + strconv.FormatInt(timedHashes, 10)
}

// ratio is 0 where there is no whole.
func ratio(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
