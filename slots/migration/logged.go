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

// The commands that moves put into the change log. Redis knows neither, so its
// replicas are made to start again from a snapshot.
const (
	// loadCommand takes keys of one slot, each followed by a piece.
	loadCommand = "SLUICE-LOAD"
	// dropCommand takes a set of slots, and the index of a cluster state in which
	// they belong to another shard.
	dropCommand = "SLUICE-DROPSLOTS"
)

func (m *Mover) loggedCommands() []command.Spec {
	const flags = command.Internal | command.Write | command.MayRunLong
	return command.Family("cluster", 0,
		command.Spec{Name: "sluice-load", Arity: -3, Flags: flags, Keys: command.FirstKey(command.RW), Plan: planLoad, Run: m.load,
			Summary: "Stores pieces of keys."},
		command.Spec{Name: "sluice-dropslots", Arity: 3, Flags: flags, Plan: m.planDrop, Run: m.drop,
			Summary: "Deletes all keys of some slots."},
	)
}

func planLoad(c *command.Call, plan *command.Plan) {
	plan.Long, plan.WholeSlots = true, plan.WholeSlots || len(c.Args) > 3
}

func (m *Mover) load(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ArityError(c.Spec))
		return
	}
	m.opts.Replication.ResyncStockReplicas()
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
	m.opts.Replication.ResyncStockReplicas()
	c.Tx.CountChange()
	c.Out.Int(c.Tx.DropSlots(dropped))
}
