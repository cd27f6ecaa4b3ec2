package servercmd

import (
	"fmt"
	"runtime/debug"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/arena"
)

// doctorMinBytes is the least waste that MEMORY DOCTOR mentions.
const doctorMinBytes = 64 << 20

// memoryReading is where the process's memory is, in bytes.
type memoryReading struct {
	arena.Stats
	footprint
	dataset int64 // the live keys: what maxmemory limits
	peak    int64
	clients int64
}

func (r *reporter) readMemory() memoryReading {
	m := memoryReading{Stats: r.Keys.Store().Arena().Stats(), dataset: r.Keys.UsedBytes(), clients: r.sumClients().memoryBytes}
	m.peak, m.footprint = r.sampler.peak(m.UsedBytes), r.footprint.get(m.mapped())
	return m
}

func (m memoryReading) mapped() int64 { return m.SlabBytes + m.RetainedBytes }

// overhead is the memory of garbage and of what only frozen views hold.
func (m memoryReading) overhead() int64 { return max(0, m.UsedBytes-m.dataset) }

func (r *reporter) reportMemory(f *info.Fields) {
	m, settings, free := r.readMemory(), r.Config.Get(), r.Free.Stats()
	f.Bytes("used_memory", m.UsedBytes)
	f.Bytes("used_memory_rss", m.resident)
	f.Bytes("used_memory_peak", m.peak)
	f.Textf("used_memory_peak_perc", "%.2f%%", 100*ratio(m.UsedBytes, m.peak))
	f.Int("used_memory_overhead", m.overhead())
	f.Int("used_memory_dataset", m.dataset)
	f.Textf("used_memory_dataset_perc", "%.2f%%", 100*ratio(m.dataset, m.UsedBytes))
	f.Bytes("used_memory_runtime", m.runtime)
	f.Int("allocator_allocated", m.UsedBytes)
	f.Int("allocator_active", m.SlabBytes)
	f.Int("allocator_resident", m.mapped())
	f.Bytes("total_system_memory", m.system)
	f.Bytes("maxmemory", settings.MaxMemory)
	f.Text("maxmemory_policy", string(settings.MaxMemoryPolicy))
	f.Float("allocator_frag_ratio", ratio(m.SlabBytes, m.UsedBytes))
	f.Int("allocator_frag_bytes", m.SlabBytes-m.UsedBytes)
	f.Float("allocator_rss_ratio", ratio(m.mapped(), m.SlabBytes))
	f.Int("allocator_rss_bytes", m.RetainedBytes)
	f.Float("rss_overhead_ratio", ratio(m.resident, m.mapped()))
	f.Int("rss_overhead_bytes", m.resident-m.mapped())
	f.Float("mem_fragmentation_ratio", ratio(m.resident, m.UsedBytes+m.runtime))
	f.Int("mem_fragmentation_bytes", m.resident-m.UsedBytes-m.runtime)
	f.Int("mem_not_counted_for_evict", m.overhead())
	f.Int("mem_clients_normal", m.clients)
	f.Text("mem_allocator", "sluice-arena")
	f.Int("frozen_views", int64(r.Keys.OpenViews()))
	f.Int("lazyfree_pending_objects", free.PendingObjects)
	f.Int("lazyfreed_objects", free.FreedObjects)
	f.Int("lazyfree_pending_bytes", free.PendingBytes)
	f.Int("lazyfree_value_jobs", free.ValueJobs)
	f.Int("lazyfree_database_jobs", free.DatabaseJobs)
	f.Int("lazyfree_slot_table_jobs", free.SlotTableJobs)
	f.Int("lazyfree_pending_fsyncs", int64(r.Free.Fsync.Pending()))
	f.Int("lazyfree_pending_closes", int64(r.Free.Close.Pending()))
	r.reportBackground(f)
}

func (r *reporter) memorySpecs() []command.Spec {
	return []command.Spec{
		{Name: "memory|usage", Arity: -3, Flags: command.ReadOnly, Keys: []command.KeySpec{command.Key(2, command.RO)}, Run: memoryUsage, Summary: "Gives the exact bytes of a key and its value; SAMPLES has no effect."},
		{Name: "memory|stats", Arity: 2, Tips: perShard, Run: r.memoryStats, Summary: "Says where the memory is."},
		{Name: "memory|doctor", Arity: 2, Tips: perShard, Run: r.memoryDoctor, Summary: "Points out memory that holds no data."},
		{Name: "memory|malloc-stats", Arity: 2, Tips: perShard, Run: r.allocatorStats, Summary: "Describes the allocator's slabs."},
		{Name: "memory|purge", Arity: 2, Tips: []string{"request_policy:all_shards", "response_policy:all_succeeded"}, Run: purge, Summary: "Returns unused memory to the system now."},
	}
}

func memoryUsage(c *command.Call) {
	for i := 3; i < len(c.Args); i += 2 {
		if !c.Is(i, "samples") || i+1 == len(c.Args) {
			c.Out.Error(command.ErrSyntax)
			return
		}
		if samples, ok := c.Int(i + 1); !ok {
			return
		} else if samples < 0 {
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	if entry := c.Tx.Peek(c.Args[2]); entry.Exists() {
		c.Out.Int(entry.SizeBytes)
	} else {
		c.Out.Null()
	}
}

func (r *reporter) memoryStats(c *command.Call) {
	m, keys := r.readMemory(), int64(0)
	for db := range r.Keys.Databases() {
		keys += r.Keys.DatabaseStats(db).Keys
	}
	sizes := []struct {
		name  string
		value int64
	}{
		{"peak.allocated", m.peak}, {"total.allocated", m.UsedBytes}, {"clients.normal", m.clients}, {"overhead.total", m.overhead()},
		{"keys.count", keys}, {"keys.bytes-per-key", int64(ratio(m.dataset, keys))}, {"dataset.bytes", m.dataset},
		{"allocator.allocated", m.UsedBytes}, {"allocator.active", m.SlabBytes}, {"allocator.resident", m.mapped()},
		{"allocator-fragmentation.bytes", m.SlabBytes - m.UsedBytes}, {"fragmentation.bytes", m.resident - m.UsedBytes - m.runtime},
	}
	ratios := []struct {
		name  string
		value float64
	}{
		{"dataset.percentage", 100 * ratio(m.dataset, m.UsedBytes)}, {"peak.percentage", 100 * ratio(m.UsedBytes, m.peak)},
		{"allocator-fragmentation.ratio", ratio(m.SlabBytes, m.UsedBytes)}, {"fragmentation", ratio(m.resident, m.UsedBytes+m.runtime)},
	}
	c.Out.Map(len(sizes) + len(ratios))
	for _, field := range sizes {
		c.Out.IntField(field.name, field.value)
	}
	for _, field := range ratios {
		c.Out.BulkString(field.name)
		c.Out.Double(field.value)
	}
}

func (r *reporter) memoryDoctor(c *command.Call) {
	m, text := r.readMemory(), ""
	mention := func(size int64, finding string) {
		if size > max(doctorMinBytes, m.dataset/2) {
			text += info.HumanBytes(size) + " " + finding + "\n"
		}
	}
	mention(m.overhead(), "is waiting to be freed, or is held by a snapshot, a sync or the reader of a big reply.")
	mention(m.mapped()-m.UsedBytes, "lies unused in slabs. Background compaction returns it; MEMORY PURGE does so now.")
	mention(m.clients, "is in client buffers. CLIENT LIST shows whose, under tot-mem.")
	if text == "" {
		text = "No memory problem was found.\n"
	}
	c.Out.Verbatim("txt", text)
}

func (r *reporter) allocatorStats(c *command.Call) {
	m := r.readMemory()
	c.Out.Verbatim("txt", fmt.Sprintf("blocks in use: %d bytes\nslabs in use: %d bytes\nempty slabs kept: %d bytes\nGo runtime: %d bytes\n",
		m.UsedBytes, m.SlabBytes, m.RetainedBytes, m.runtime))
}

func purge(c *command.Call) {
	c.Keyspace().Compact()
	var pacer pace.Pacer
	c.Store().Arena().Trim(0, pacer.Check)
	debug.FreeOSMemory()
	c.Out.OK()
}
