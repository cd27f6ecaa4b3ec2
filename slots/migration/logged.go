package migration

import (
	"context"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/piece"
	"github.com/sluice/sluice/slots"
)

// The commands that moves put into the change log. Redis knows none of them, so its
// replicas are made to start again from a snapshot.
const (
	// loadCommand takes keys of one slot, each followed by a piece.
	loadCommand = "SLUICE-LOAD"
	// dropCommand takes a set of slots, and the index of a cluster state in which
	// they belong to another shard.
	dropCommand = "SLUICE-DROPSLOTS"
	// stageCommand takes a step and a set of slots. It is logged from level 2 on.
	stageCommand = "SLUICE-STAGE"
)

// stageStep is a step on the way of staged slots. dropCommand ends the way at any point.
type stageStep string

const (
	stageBegin   stageStep = "BEGIN"
	stageWhole   stageStep = "WHOLE"
	stagePublish stageStep = "PUBLISH"
)

var stageSteps = map[stageStep]func(*keyspace.Tx, slots.Set){
	stageBegin: (*keyspace.Tx).Stage, stageWhole: (*keyspace.Tx).MarkWhole, stagePublish: (*keyspace.Tx).Publish,
}

func (m *Mover) loggedCommands() []command.Spec {
	const flags = command.Internal | command.Write | command.MayRunLong
	return command.Family("cluster", 0,
		command.Spec{Name: "sluice-load", Arity: -3, Flags: flags, Keys: command.FirstKey(command.RW), Plan: planLoad, Run: m.load,
			Summary: "Stores pieces of keys."},
		command.Spec{Name: "sluice-dropslots", Arity: 3, Flags: flags, Plan: m.planDrop, Run: m.drop,
			Summary: "Deletes all keys of some slots."},
		command.Spec{Name: "sluice-stage", Arity: 3, Flags: flags, Plan: planStage, Run: m.stage,
			Summary: "Begins to stage slots, marks them as whole, or publishes them."},
	)
}

// keepFromRedis precedes the logging of one of these commands. No replica may begin to
// follow between the two, so cuts are held off first.
func (m *Mover) keepFromRedis(tx *keyspace.Tx) {
	tx.WillChangeMore()
	m.opts.Replication.ResyncStockReplicas()
}

func planLoad(c *command.Call, plan *command.Plan) {
	plan.Long, plan.WholeSlots = true, plan.WholeSlots || len(c.Args) > 3
}

func (m *Mover) load(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ArityError(c.Spec))
		return
	}
	m.keepFromRedis(c.Tx)
	builder := piece.Builder{Tx: c.Tx, Store: c.Store()}
	for i := 1; i < len(c.Args); i += 2 {
		if err := builder.Add(c.Args[i], c.Args[i+1]); err != nil {
			// What was stored is not in the log, so it must not stay.
			for ; i > 0; i -= 2 {
				c.Tx.Delete(c.Args[i], keyspace.Unlink)
				c.Effect("UNLINK", 1).Bytes(c.Args[i])
			}
			c.Out.Error("ERR " + err.Error())
			return
		}
		c.Tx.CountChange()
	}
	c.Out.OK()
}

// planDrop has a replica wait until it knows that the slots have moved. Until
// then it would tell its readers that their keys do not exist.
func (m *Mover) planDrop(c *command.Call, plan *command.Plan) {
	dropped, err := slots.ParseSet(string(c.Args[1]))
	index, ok := resp.ParseInt(c.Args[2])
	if err != nil || !ok {
		return
	}
	plan.Slots = &dropped
	if agent := m.opts.Agent; agent != nil && agent.Started() {
		ctx, cancel := context.WithTimeout(m.ctx, m.nodeTimeout())
		defer cancel()
		_, _ = agent.Await(ctx, func(v *cluster.View) bool { return v.Index >= uint64(index) }) // the log cannot wait longer
	}
}

func (m *Mover) drop(c *command.Call) {
	dropped, err := slots.ParseSet(string(c.Args[1]))
	if err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	if _, ok := c.Int(2); !ok {
		return
	}
	m.keepFromRedis(c.Tx)
	c.Tx.CountChange()
	c.Out.Int(c.Tx.DropSlots(dropped))
}

func planStage(c *command.Call, plan *command.Plan) {
	if set, err := slots.ParseSet(string(c.Args[2])); err == nil {
		plan.Slots = &set
	}
}

func (m *Mover) stage(c *command.Call) {
	set, err := slots.ParseSet(string(c.Args[2]))
	step := stageStep(c.Args[1])
	switch {
	case err != nil:
		c.Out.Error("ERR " + err.Error())
	case stageSteps[step] == nil:
		c.Out.Error(command.ErrSyntax)
	default:
		m.applyStage(c.Tx, step, set)
		c.Out.OK()
	}
}

func (m *Mover) applyStage(tx *keyspace.Tx, step stageStep, set slots.Set) {
	m.keepFromRedis(tx)
	stageSteps[step](tx, set)
	tx.CountChange()
}

// logStage takes a step for slots that tx holds.
func (m *Mover) logStage(tx *keyspace.Tx, step stageStep, set slots.Set) {
	m.applyStage(tx, step, set)
	tx.Effect(stageCommand, 2).String(string(step)).String(set.String())
	tx.FlushCounts()
}
