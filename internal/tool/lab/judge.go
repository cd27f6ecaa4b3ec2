package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/lab/workload"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// An audit waits this long for a slot of a cluster that is whole, and of one that is not.
	auditPatience      = 10 * time.Second
	stuckAuditPatience = time.Second
	// lossWarning is in the text of status's warning of a loss.
	lossWarning = "possible loss"
	// shortID is how much of a shard's id a sentence may quote.
	shortID = 8
)

// judge runs once the load and the watch have ended.
func (e *experiment) judge(ctx context.Context, ops []*history.Op, whole bool, duration time.Duration) {
	if !e.hasEnough() {
		ops = e.audit(ctx, whole)
	}
	if whole {
		e.compareReplicas(ctx)
		e.compareGlobals(ctx)
	}
	for _, node := range e.present() {
		if mishap := e.testbed.mishap(ctx, node, !e.nodes[node].down); mishap != "" && !e.nodes[node].crashNoted {
			e.find(history.Crash, e.result.nodeName(node)+" "+mishap)
		}
	}
	e.claims.CheckCopies(ops, func(slot int) bool {
		_, byKey := e.movingKeys[slot]
		return !byKey && slices.Contains(e.busySlots(), slot)
	})
	for _, finding := range e.claims.Findings {
		e.result.Findings.Add(finding)
	}
	var faults workload.Faults
	if e.scenario.toleratesLoss && e.options.Program.IsSluice {
		faults = e.newExcuses(ctx)
	}
	e.result.Shards = slices.Clone(e.shardOf)
	e.result.StalledMs = toMs(e.stalls.since(0))
	e.result.conclude(ops, workload.Check(ops, faults), e.busySlots(), duration)
}

func (e *experiment) audit(ctx context.Context, whole bool) []*history.Op {
	patience := stuckAuditPatience
	if whole {
		patience = auditPatience
	}
	ops, err := e.load.Audit(ctx, patience)
	if err != nil && whole {
		e.find(history.NotRecovered, "the data could not be read back: "+err.Error())
	}
	return ops
}

// compareReplicas waits for the digests of each shard to agree, since replicas lag and keys expire.
func (e *experiment) compareReplicas(ctx context.Context) {
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	for shard := range e.shards {
		var differing []history.Op
		var forbidden error
		err := local.Poll(ctx, func() error {
			digests, err := e.digests(ctx, shard)
			if isReply(err) && !redis.HasErrorPrefix(err, "LOADING") {
				forbidden = err
				return local.GiveUp(err)
			} else if err != nil {
				return err
			}
			if differing = nil; slices.ContainsFunc(digests, func(op history.Op) bool { return op.Reply != digests[0].Reply }) {
				differing = digests
				return errors.New("the digests differ")
			}
			return nil
		})
		switch {
		case differing != nil:
			e.result.Findings.Add(history.Finding{Kind: history.ReplicaDiffers, Proof: differing,
				Text: fmt.Sprintf("The nodes of shard %d are in sync and at rest, but hold different data.", shard)})
		case forbidden != nil:
			e.result.Unchecked = "replicas were not compared with their primaries, since DEBUG DIGEST was refused: " + forbidden.Error()
		case err != nil:
			e.result.Undecided = fmt.Sprintf("the nodes of shard %d could not be compared: %v", shard, err)
		}
	}
}

func (e *experiment) digests(ctx context.Context, shard int) (digests []history.Op, err error) {
	for _, node := range e.membersOf(shard) {
		op := history.Op{Action: history.Audit, Node: node, Command: "DEBUG DIGEST", Outcome: loadgen.Done, Sent: e.elapsed()}
		if op.Reply, err = e.cluster.Nodes[node].Do(ctx, "DEBUG", "DIGEST").Text(); err != nil {
			return nil, err
		}
		op.Answered = e.elapsed()
		digests = append(digests, op)
	}
	return digests, nil
}

// excuses joins what the faults destroyed with what the cluster has admitted.
type excuses struct {
	fates map[int]*promise.Fates // by slot
	// warns is false for a release that has no way to report a loss.
	warns    bool
	reported map[int]bool // by shard
}

func (e *experiment) newExcuses(ctx context.Context) *excuses {
	x := &excuses{fates: map[int]*promise.Fates{}, reported: map[int]bool{}, warns: true}
	for _, home := range e.homes {
		for _, slot := range []int{home.resident, home.traveller, home.scripted} {
			x.fates[slot] = e.ledger.FatesIn(slot)
		}
	}
	for _, node := range e.answering() {
		report, err := askStatus(ctx, e.cluster.Nodes[node])
		if err != nil {
			continue
		}
		// A cluster that has been below level 2 may have lost data then.
		x.warns = x.warns && report.Level >= 2 && e.scenario.count(upgrade) == 0
		for shard := range e.shards {
			x.reported[shard] = x.reported[shard] || report.warnsOfLossAt(e.addrsOf(shard))
		}
	}
	return x
}

func (e *experiment) addrsOf(shard int) (addrs []string) {
	for _, node := range e.membersOf(shard) {
		addrs = append(addrs, e.cluster.Nodes[node].Addr())
	}
	return addrs
}

// warnsOfLossAt reports whether a warning names the shard of some nodes: by its id, its slots or one of them.
func (r statusReport) warnsOfLossAt(addrs []string) bool {
	names := slices.Clone(addrs)
	for _, shard := range r.Shards {
		if slices.ContainsFunc(shard.Nodes, func(node struct{ Addr string }) bool { return slices.Contains(addrs, node.Addr) }) && shard.Slots != "" {
			names = append(names, shard.ID[:min(shortID, len(shard.ID))], shard.Slots)
		}
	}
	return slices.ContainsFunc(r.Warnings, func(warning string) bool {
		return strings.Contains(strings.ToLower(warning), lossWarning) &&
			slices.ContainsFunc(names, func(name string) bool { return strings.Contains(warning, name) })
	})
}

func (x *excuses) Excuse(write *history.Op) (workload.Excuse, time.Duration) {
	fate := x.fates[write.Slot].Of(promise.Write{Node: write.Node, Sent: write.Sent, Answered: write.Answered})
	reported := slices.ContainsFunc(fate.Shards, func(shard int) bool { return x.reported[shard] })
	switch {
	case fate.State == promise.Kept || fate.State == promise.Doubtful && !reported:
		return workload.NoExcuse, 0
	case fate.State == promise.Destroyed && x.warns && !reported:
		return workload.Unreported, fate.From
	}
	return workload.Excused, fate.From
}

func (x *excuses) Scattered(slot int) bool { return x.fates[slot].Scattered() }
