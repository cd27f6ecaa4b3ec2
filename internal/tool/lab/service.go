package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// canaryAfter is how long a shard's clients get no write through, before the watch
	// tries each of its nodes. Its writes wait as long as it takes, so a slow shard counts as served.
	canaryAfter   = 200 * time.Millisecond
	canaryTimeout = 30 * time.Second
	statusTimeout = 5 * time.Second
	// assumedNodeTimeout is for a server that does not tell its own.
	assumedNodeTimeout = time.Second
)

// outage is the time since a shard last acknowledged a write.
type outage struct {
	servedAt time.Duration
	// quietFrom is the last time that the shard served, met a new fault, or had a right to be slow.
	quietFrom time.Duration
	// owedFrom is the last time that it did not have to serve.
	owedFrom time.Duration
	// These are the quietFrom of the last outage for which each check was made.
	blamed, examined, forgiven time.Duration
}

func (o outage) wasExamined() bool { return o.examined == o.quietFrom }

func (e *experiment) startServiceWatch(ctx context.Context) {
	for node := range e.nodes {
		e.background.Go(func() { e.sendCanaries(ctx, node) })
	}
	for shard := range e.shards {
		e.background.Go(func() {
			for tick.Sleep(ctx, samplePause) {
				e.checkService(ctx, shard)
			}
		})
	}
	if e.processes != nil && e.processes.disks == nil {
		e.background.Go(func() { e.timeDiskInOutages(ctx) })
	}
}

func (e *experiment) servedAtLocked(shard int) time.Duration {
	return max(e.shards[shard].outage.servedAt, e.load.ServedAt(e.homes[shard].resident))
}

func (e *experiment) isSilentLocked(shard int) bool {
	return !e.load.IsIdle() && e.elapsed()-e.servedAtLocked(shard) > canaryAfter
}

func (e *experiment) timeDiskInOutages(ctx context.Context) {
	for tick.Sleep(ctx, samplePause) {
		silent := false
		e.update(func() {
			for shard := range e.shards {
				silent = silent || e.isSilentLocked(shard)
			}
		})
		if silent {
			e.stalls.timeSync(e.dir, e.elapsed)
		}
	}
}

func (e *experiment) sendCanaries(ctx context.Context, node int) {
	server := e.cluster.Nodes[node]
	conn := loadgen.NewPinned(server.Dialer, server.Addr(), canaryTimeout)
	defer conn.Close()
	for tick.Sleep(ctx, samplePause) {
		shard := noShard
		op := history.Op{Action: history.Other, Node: node, Outcome: loadgen.Unknown, Reply: "no answer", Sent: e.elapsed()}
		e.update(func() {
			if own := e.shardOf[node]; own != noShard && e.nodes[node].answers() && e.isSilentLocked(own) {
				shard, op.Slot = own, e.homes[own].resident
				op.Command = "SET " + e.load.Prefix(op.Slot) + "canary 1"
				e.nodes[node].run.unanswered = op
			}
		})
		if shard == noShard {
			continue
		}
		reply, outcome, err := conn.Try(ctx, strings.Fields(op.Command)...)
		op.Outcome, op.Answered, op.Reply = outcome, e.elapsed(), reply.Text
		if err != nil {
			op.Reply = err.Error()
		}
		e.update(func() {
			e.nodes[node].run.canary = op
			if op.IsDone() {
				e.shards[shard].outage.servedAt = op.Answered
			}
		})
	}
}

func (e *experiment) checkService(ctx context.Context, shard int) {
	var examine bool
	var from time.Duration
	e.update(func() {
		o, now := &e.shards[shard].outage, e.elapsed()
		situation := e.situationLocked()
		heir, owed := situation.Owed(shard)
		o.quietFrom = max(o.quietFrom, e.servedAtLocked(shard), e.calmFrom)
		if e.mayBeSlowLocked(shard) {
			o.quietFrom = now
		}
		if !owed {
			o.owedFrom = now
		}
		from = o.quietFrom
		e.checkBoundLocked(shard, heir, situation.Bound())
		examine = !o.wasExamined() && e.isOverdue(from, situation.Bound())
	})
	if examine {
		e.examineOutage(ctx, shard, from)
		e.update(func() { e.shards[shard].outage.examined = from })
	}
}

// mayBeSlowLocked reports whether something other than recovery may be holding up a shard's writes.
func (e *experiment) mayBeSlowLocked(shard int) bool {
	return e.load.IsIdle() || slices.ContainsFunc(e.membersOf(shard), func(node int) bool {
		state := e.nodes[node]
		run := state.run
		switch {
		case run.memoryLimit != "" || run.scriptWrites && run.scriptUntil > e.elapsed():
			return true
		case state.down && run.loaded:
			return true // it is shutting down
		case !state.answers() || state.blank:
			return false
		}
		// Without an owner for every slot, a cluster serves none.
		return !run.loaded || run.latest.steady && !run.latest.allSlotsHave
	})
}

func (e *experiment) checkBoundLocked(shard, heir int, bound time.Duration) {
	o, now := &e.shards[shard].outage, e.elapsed()
	from := max(o.quietFrom, o.owedFrom)
	switch {
	case now-from <= bound || o.blamed == o.quietFrom:
	case e.isOverdue(from, bound) && !e.isOverloaded(from):
		o.blamed = o.quietFrom
		e.result.Findings.Add(history.Finding{Kind: history.NotServed, From: from, Until: now, Proof: e.canariesLocked(shard), Text: fmt.Sprintf(
			"Shard %d took no write for %.1f s, although %s could have led it and a majority of the voters was in reach. It has %.1f s, and the machine stalled for %.1f s.",
			shard, (now - from).Seconds(), e.result.nodeName(heir), bound.Seconds(), e.stalls.since(from).Seconds())})
	case o.forgiven != o.quietFrom:
		o.forgiven = o.quietFrom
		e.result.Extensions++
	}
}

// canariesLocked returns the last word of each of a shard's nodes that can answer.
func (e *experiment) canariesLocked(shard int) (ops []history.Op) {
	for _, node := range e.membersOf(shard) {
		op := e.nodes[node].run.canary
		if waiting := e.nodes[node].run.unanswered; waiting.Sent > op.Sent && e.elapsed()-waiting.Sent > canaryAfter {
			op = waiting
			op.Answered = e.elapsed()
		}
		if op.Command != "" && e.nodes[node].answers() {
			ops = append(ops, op)
		}
	}
	return ops
}

// statusReport is the part of SLUICE STATUS that the checks read.
type statusReport struct {
	Problems, Warnings []string
	// Level is absent from the first releases, which cannot report a loss.
	Level  int
	Shards []struct {
		ID, Slots string
		Nodes     []struct{ Addr string }
	}
}

func askStatus(ctx context.Context, server *local.Server) (report statusReport, err error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	text, err := server.Do(ctx, "SLUICE", "STATUS").Text()
	if err == nil {
		err = json.Unmarshal([]byte(text), &report)
	}
	return report, err
}

// examineOutage checks what the cluster tells people about a shard that has long been down, with or without a right to be.
func (e *experiment) examineOutage(ctx context.Context, shard int, from time.Duration) {
	var content []int
	for _, node := range e.answering() {
		if report, err := askStatus(ctx, e.cluster.Nodes[node]); err == nil && len(report.Problems) == 0 && len(report.Shards) >= len(e.homes) {
			content = append(content, node)
		}
	}
	// A shard that has just recovered needs a moment to show it.
	tick.Sleep(ctx, 2*canaryAfter)
	e.mu.Lock()
	defer e.mu.Unlock()
	if ctx.Err() != nil || max(e.servedAtLocked(shard), e.calmFrom) > from || e.isOverloaded(from) {
		return
	}
	finding := history.Finding{From: from, Until: e.elapsed(), Proof: e.canariesLocked(shard)}
	for _, op := range finding.Proof {
		if strings.HasPrefix(op.Reply, "MOVED") && strings.HasSuffix(op.Reply, " "+e.cluster.Nodes[op.Node].Addr()) {
			finding.Kind, finding.Text = history.RedirectLoop, e.result.nodeName(op.Node)+" keeps redirecting clients to its own address."
			e.result.Findings.Add(finding)
		}
	}
	if len(content) > 0 {
		finding.Kind = history.StatusSilent
		finding.Text = fmt.Sprintf("Shard %d took no write for %.1f s, and the status of %s had no problem.", shard, (finding.Until - from).Seconds(), e.describeNodes(content))
		e.result.Findings.Add(finding)
	}
}

// awaitService waits until each shard has served again, or has been found out, or has shown that it need not.
func (e *experiment) awaitService(ctx context.Context, _ *act) error {
	if err := e.perform(ctx, newStep(resume)); err != nil {
		return err
	}
	// A fault takes a moment to bite.
	began := e.elapsed() + faultDelay
	ctx, cancel := e.patiently(ctx)
	defer cancel()
	_ = local.Poll(ctx, func() (err error) { // the watch makes the findings
		e.update(func() {
			situation := e.situationLocked()
			for shard, state := range e.shards {
				_, owed := situation.Owed(shard)
				o := state.outage
				excused := (!owed || e.mayBeSlowLocked(shard)) && e.elapsed()-began > 2*situation.NodeTimeout
				if e.servedAtLocked(shard) < began && !excused && (o.blamed == 0 || o.blamed < e.calmFrom) {
					err = errors.New("a shard is down")
				}
			}
		})
		return err
	})
	return nil
}
