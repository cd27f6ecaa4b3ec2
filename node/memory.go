package node

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/redis/info"
)

const (
	// containerInterval is how often the cgroup's limit is read, since it can change.
	containerInterval = 10 * time.Second
	shrinkInterval    = time.Second
)

// governor keeps a node within the memory of its process. The keyspace asks it for a
// new plan whenever the arena has grown, and it passes the shares on to the other parts.
type governor struct {
	node *Node
	// softLimit is nil unless the node has the process to itself.
	softLimit      *budget.SoftLimit
	containerBytes atomic.Int64
	// overBudget receives when Go's garbage takes the process past its budget.
	overBudget chan struct{}

	abandonedViews, abandonedAt atomic.Int64
}

// wireMemory comes after the parts that it governs.
func (n *Node) wireMemory() error {
	g := &governor{node: n, overBudget: make(chan struct{}, 1)}
	var tending sync.WaitGroup
	if n.ownsProcess {
		g.softLimit = budget.NewSoftLimit()
		if err := g.readContainer(); err != nil {
			n.log.Warn("the cgroup's memory limit cannot be read; if there is one, set process-memory-limit", "error", err)
		}
		g.applyHugePages(n.config.Get())
		tending.Go(g.tendProcess)
	}
	n.keys.SetGovernor(g)
	if err := n.configureReplication(); err != nil {
		return err
	}
	g.logLimits()
	n.config.OnChange(func(old, next *config.Config) error {
		if n.ownsProcess && next.DisableTHP != old.DisableTHP {
			g.applyHugePages(next)
		}
		if next.ProcessMemoryLimit != old.ProcessMemoryLimit || next.MaxMemory != old.MaxMemory {
			g.logLimits()
		}
		return nil
	})
	n.info.Add(info.Memory, g.report)
	n.at(closeTasks, func() error {
		tending.Wait()
		return nil
	})
	return nil
}

func (g *governor) applyHugePages(c *config.Config) {
	if err := budget.ForbidHugePages(c.DisableTHP); err != nil {
		g.node.log.Warn("disable-thp covers the data, but not the rest of the process", "error", err)
	}
}

func (g *governor) readContainer() error {
	limit, err := budget.ContainerLimit()
	if err == nil {
		g.containerBytes.Store(limit)
	}
	return err
}

func (g *governor) logLimits() {
	n := g.node
	plan, maxMemory := n.keys.Plan(), n.config.Get().MaxMemory
	if plan.LimitBytes == 0 {
		return
	}
	n.log.Info("the node will stay within its memory limit", "limit", words.Bytes(plan.LimitBytes), "for_data", words.Bytes(n.keys.MaxBytes()))
	if maxMemory > plan.MaxDataBytes {
		n.log.Warn("maxmemory does not fit in the process's memory limit, so a lower one applies", "maxmemory", words.Bytes(maxMemory), "applies", words.Bytes(plan.MaxDataBytes))
	}
	if plan.LimitBytes < budget.MinLimitBytes {
		n.log.Warn("the memory limit may be too low for the node to keep", "least", words.Bytes(budget.MinLimitBytes))
	}
}

// Plan implements keyspace.Governor.
func (g *governor) Plan(dataBytes, arenaBytes int64) budget.Plan {
	c, clients := g.node.config.Get(), g.node.admin.server
	limit := c.ProcessMemoryLimit
	if limit == config.LimitOfContainer {
		limit = g.containerBytes.Load()
	}
	var runtime budget.Runtime
	if g.softLimit != nil && limit > 0 {
		runtime = budget.ReadRuntime()
	}
	// The runtime's figure is as old as its last collection, and lacks the mappings of huge requests.
	plan := budget.Divide(limit, budget.Use{DataBytes: dataBytes, ArenaBytes: arenaBytes, RuntimeBytes: max(runtime.NeededBytes, clients.MemoryBytes())})
	clients.SetConnectionRoom(plan.ConnectionBytes)
	clients.SetMemoryLimit(min(plan.ScratchBytes, c.MaxMemoryClients.Of(plan.DataBytes(c.MaxMemory))))
	if g.softLimit != nil {
		g.softLimit.Set(plan.RuntimeBytes)
	}
	if runtime.ResidentBytes > plan.RuntimeBytes+plan.RuntimeBytes/8 {
		select {
		case g.overBudget <- struct{}{}:
		default:
		}
	}
	return plan
}

// ViewsAbandoned implements keyspace.Governor.
func (g *governor) ViewsAbandoned(views int, heldBytes int64) {
	clients := g.node.admin.server.ExpelViewReaders()
	if views+clients == 0 {
		return
	}
	g.abandonedViews.Add(int64(max(views, clients))) // a reader of KEYS is among both
	g.abandonedAt.Store(time.Now().Unix())
	g.node.log.Warn("the memory limit is near: giving up the snapshots, syncs, moves and big replies that hold old data",
		"views", views, "clients", clients, "held", words.Bytes(heldBytes))
}

// tendProcess follows the cgroup's limit, and returns Go's garbage to the OS.
func (g *governor) tendProcess() {
	n := g.node
	var shrinker budget.Shrinker
	for readAt := time.Now(); ; {
		urgent := false
		select {
		case <-time.After(tick.Until(shrinkInterval)):
		case <-g.overBudget:
			urgent = true
		case <-n.ctx.Done():
			return
		}
		held := n.admin.server.MemoryBytes() + server.ConnectionBytes*int64(n.admin.server.Connected()) +
			n.tracked.Stats().SizeBytes + n.replication.node.Status().Stats.MemoryBytes
		shrinker.Check(held, urgent)
		if before := g.containerBytes.Load(); time.Since(readAt) > containerInterval {
			readAt = time.Now()
			if g.readContainer() == nil && g.containerBytes.Load() != before {
				// This runs the hooks, which share the new limit out.
				_ = n.config.Update(func(*config.Config) {}) // they have accepted these settings before
				g.logLimits()
			}
		}
	}
}

func (g *governor) report(f *info.Fields) {
	keys := g.node.keys
	m, dataLimit := keys.Memory(), keys.MaxBytes()
	if dataLimit >= budget.Unlimited {
		dataLimit = 0
	}
	f.Bytes("process_memory_limit", keys.Plan().LimitBytes)
	f.Bytes("maxmemory_effective", dataLimit)
	f.Int("mem_staged_slots", keys.StagedBytes())
	f.Int("mem_loading", m.LoadingBytes)
	f.Int("mem_frozen_views", m.ViewBytes)
	f.Int("mem_garbage", m.GarbageBytes)
	f.Int("mem_unused", m.UnusedBytes)
	f.Int("mem_tracking", g.node.tracked.Stats().SizeBytes)
	f.Int("memory_wait_usec", m.WriterWait.Microseconds())
	f.Int("abandoned_views", g.abandonedViews.Load())
	f.Int("abandoned_views_last_time", g.abandonedAt.Load())
}
