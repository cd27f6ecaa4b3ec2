package migratecmd

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

// primaryView replies with an error on a replica.
func (f *Family) primaryView(c *command.Call) (*cluster.View, bool) {
	view := f.agent.View()
	if !view.IsPrimary(view.Self) {
		c.Out.Error("ERR Slot migration can only be used on primary nodes")
		return nil, false
	}
	return view, true
}

func newJob(set slots.Set, source, target topology.NodeID) topology.StartJob {
	return topology.StartJob{ID: randomid.New[topology.JobID](), Slots: set, Source: source, Target: target, NowMs: time.Now().UnixMilli()}
}

// CLUSTER MIGRATESLOTS SLOTSRANGE start end [start end ...] NODE id [SLOTSRANGE ...]
func (f *Family) migrateSlots(c *command.Call) {
	view, ok := f.primaryView(c)
	if !ok {
		return
	}
	var entry topology.StartJobs
	var taken slots.Set
	for i := 2; i < len(c.Args); {
		node := i + 1
		for node < len(c.Args) && !c.Is(node, "node") {
			node++
		}
		if !c.Is(i, "slotsrange") || node+1 >= len(c.Args) {
			c.Out.Error(command.ErrSyntax)
			return
		}
		set, ok := rangesAt(c, i+1, node, &taken)
		if !ok {
			return
		}
		entry.Jobs = append(entry.Jobs, newJob(set, view.Self, topology.NodeID(command.Echo(c.Args[node+1]))))
		i = node + 2
	}
	_, err := f.agent.Propose(c.Context(), entry)
	clustercmd.Reply(c, err)
}

func (f *Family) cancelSlotMigrations(c *command.Call) {
	if _, ok := f.primaryView(c); !ok {
		return
	}
	cancelled, err := f.cancel(c, func(job *migration.Status) bool { return job.Exports })
	if err == nil && cancelled == 0 {
		err = errors.New("No migrations ongoing") //nolint:staticcheck // Valkey's text
	}
	clustercmd.Reply(c, err)
}

// cancel counts the jobs that it has ended. One that commits first is not among them.
func (f *Family) cancel(c *command.Call, chosen func(*migration.Status) bool) (cancelled int64, err error) {
	for _, job := range f.mover.Jobs() {
		if now, _ := f.agent.View().Job(job.ID); now.State != topology.JobRunning || !chosen(&job) {
			continue
		}
		abort := topology.AbortJob{ID: job.ID, Cancelled: true, Reason: "cancelled by a command", NowMs: time.Now().UnixMilli()}
		state, err := f.agent.Propose(c.Context(), abort)
		if state == nil {
			return cancelled, err
		}
		if ended, _ := state.Job(job.ID); ended.State == topology.JobCancelled {
			cancelled++
		}
	}
	return cancelled, nil
}

// CLUSTER MIGRATION IMPORT start end [start end ...] [MAXBANDWIDTH bytes] | LIMIT ID id bytes | CANCEL <ID id | ALL> | STATUS [ID id | ALL]
func (f *Family) migration(c *command.Call) {
	if c.Is(2, "import") {
		f.importSlots(c)
		return
	}
	one := len(c.Args) == 5 && c.Is(3, "id")
	all := len(c.Args) == 4 && c.Is(3, "all")
	chosen := func(job *migration.Status) bool { return !one || string(job.ID) == string(c.Args[4]) }
	switch {
	case c.Is(2, "status") && (one || all || len(c.Args) == 3):
		f.migrationStatus(c, chosen)
	case c.Is(2, "limit") && len(c.Args) == 6 && c.Is(3, "id"):
		if limit, ok := f.bandwidthAt(c, 5); ok {
			_, err := f.agent.Propose(c.Context(), topology.LimitJob{ID: topology.JobID(command.Echo(c.Args[4])), MaxBandwidth: limit})
			clustercmd.Reply(c, err)
		}
	case c.Is(2, "cancel") && (one || all):
		if cancelled, err := f.cancel(c, chosen); err != nil {
			clustercmd.Reply(c, err)
		} else {
			c.Out.Int(cancelled)
		}
	default:
		c.Out.Error(command.ErrSyntax)
	}
}

// bandwidthAt parses argument i as a job's limit, and replies with the error itself.
func (f *Family) bandwidthAt(c *command.Call, i int) (int64, bool) {
	if f.agent.View().Level < topology.Level2 {
		clustercmd.Reply(c, topology.ErrNoJobLimits)
		return 0, false
	}
	return c.IntIn(i, 0, math.MaxInt64, "")
}

func (f *Family) importSlots(c *command.Call) {
	view, ok := f.primaryView(c)
	if !ok {
		return
	}
	end, limit := len(c.Args), int64(0)
	if c.Is(end-2, "maxbandwidth") {
		if limit, ok = f.bandwidthAt(c, end-1); !ok {
			return
		}
		end -= 2
	}
	set, ok := rangesAt(c, 3, end, new(slots.Set))
	if !ok {
		return
	}
	// The owner may have changed a moment ago, by another node's command.
	state, err := f.agent.Propose(c.Context(), topology.Barrier{})
	if err != nil {
		clustercmd.Reply(c, err)
		return
	}
	source := state.Owners.Owner(set.Ranges()[0].First)
	if unowned := set.Minus(state.Owners.Assigned()); !unowned.IsEmpty() {
		c.Out.Errorf("ERR slots %s have no owner", unowned)
		return
	}
	if own := set.Intersect(state.Owners.Of(view.Shard.ID)); !own.IsEmpty() {
		c.Out.Errorf("ERR this node is already the owner of slots %s", own)
		return
	}
	if !set.Minus(state.Owners.Of(source)).IsEmpty() {
		c.Out.Error("ERR slots belong to different source nodes")
		return
	}
	job := newJob(set, state.PrimaryOf(source).ID, view.Self)
	job.MaxBandwidth = limit
	if _, err := f.agent.Propose(c.Context(), job); err != nil {
		clustercmd.Reply(c, err)
		return
	}
	c.Out.BulkString(string(job.ID))
}

func (f *Family) pause(c *command.Call) {
	step := migration.Step(strings.ToLower(command.Echo(c.Args[2])))
	if step == "none" {
		step = ""
	}
	clustercmd.Reply(c, f.mover.PauseAt(step))
}
