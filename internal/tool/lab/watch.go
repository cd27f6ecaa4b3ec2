package lab

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/faultfs"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	samplePause = 50 * time.Millisecond
	// A node without a shard tells only who votes.
	sparePause    = 250 * time.Millisecond
	sampleTimeout = 500 * time.Millisecond
)

// shardState is what the watch knows of a shard.
type shardState struct {
	service promise.Service // the last proof
	// newest is the sample of a member with the latest cluster state, and led that of a primary.
	newest, led *sample
	outage      outage
	// ledBy is the node that last took the shard over, or that served it first.
	ledBy int
}

func (e *experiment) startWatch(ctx context.Context) {
	e.probeKeys = map[int]string{}
	for _, home := range e.homes {
		for _, slot := range []int{home.first, home.traveller, home.empty} {
			tag, _ := client.TagIn(slot, slot)
			e.probeKeys[slot] = tag + "lab:probe"
		}
	}
	e.background.Go(func() { e.stalls.timeTimer(ctx, e.elapsed) })
	for node := range e.nodes {
		e.background.Go(func() { e.watchNode(ctx, node) })
	}
	if e.processes != nil {
		e.background.Go(func() { e.watchProcesses(ctx) })
		e.background.Go(func() { e.stalls.timeProcessor(ctx, e.cluster.Nodes, e.elapsed) })
	}
	if e.options.Program.IsSluice {
		e.startServiceWatch(ctx)
	}
}

// awaitFirstSamples lets the ledger learn who is in sync before the first write.
func (e *experiment) awaitFirstSamples(ctx context.Context) {
	e.view(ctx)
	e.refreshSamples(ctx)
	e.refreshSamples(ctx)
}

// refreshSamples waits, though not for long, until each node that can answer has been asked again.
func (e *experiment) refreshSamples(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, sampleTimeout)
	defer cancel()
	nodes, now := e.answering(), e.elapsed()
	_ = local.Poll(ctx, func() (err error) { // old samples only make the checks demand less
		e.update(func() {
			late := slices.DeleteFunc(slices.Clone(nodes), func(node int) bool { return e.nodes[node].sampledAt > now })
			if e.hurryLocked(late); len(late) > 0 {
				err = errors.New("a node has not answered")
			}
		})
		return err
	})
}

func (e *experiment) hurryLocked(nodes []int) {
	for _, node := range nodes {
		select {
		case e.nodes[node].hurry <- struct{}{}:
		default:
		}
	}
}

func (e *experiment) watchNode(ctx context.Context, node int) {
	server := e.cluster.Nodes[node]
	conn := loadgen.NewPinned(server.Dialer, server.Addr(), sampleTimeout)
	defer conn.Close()
	for ctx.Err() == nil {
		e.sampleNode(ctx, node, conn)
		pause := samplePause
		e.update(func() {
			if e.shardOf[node] == noShard {
				pause = sparePause
			}
		})
		select {
		case <-time.After(pause):
		case <-e.nodes[node].hurry:
		case <-ctx.Done():
		}
	}
}

func (e *experiment) sampleNode(ctx context.Context, node int, conn *loadgen.Pinned) {
	state, asked := e.nodes[node], e.elapsed()
	var generation int
	e.update(func() { generation = state.generation })
	// whileTrusted drops what an earlier run or an earlier configuration said.
	whileTrusted := func(note func()) {
		e.update(func() {
			if state.generation == generation && ctx.Err() == nil {
				note()
			}
		})
	}
	defer e.update(func() { state.sampledAt = asked })

	s, err := e.takeSample(ctx, conn)
	if err != nil {
		whileTrusted(func() { e.noteRoleLocked(RoleChange{AtMs: toMs(asked), Node: node, Role: "down"}) })
		return
	}
	var claim promise.Claim
	shard := noShard
	whileTrusted(func() { claim, shard = e.noteSampleLocked(node, s), e.shardOf[node] })
	if !e.options.Program.IsSluice && s.primary && shard != noShard {
		serves := e.probeServing(ctx, conn, shard)
		whileTrusted(func() { e.noteServingLocked(node, shard, s, serves) })
	}
	if !s.steady {
		return
	}
	if claim.Primary {
		claim.Serves, err = e.probe(ctx, conn, s, claim.Owns) // a node that does not answer claims less
		claim.Answered = e.elapsed()
	}
	whileTrusted(func() {
		e.claims.Add(claim)
		shard := e.shardOf[node]
		if shard == noShard {
			return
		}
		serves := slices.Contains(claim.Serves, e.homes[shard].first)
		if serves {
			e.noteServiceLocked(node, shard, s)
		}
		if s.primary && !errors.Is(err, errStateChanged) {
			e.noteServingLocked(node, shard, s, serves)
		}
	})
}

func (e *experiment) noteRoleLocked(change RoleChange) {
	last := &e.nodes[change.Node].role
	if change.Role != last.Role || change.OutOfSync != last.OutOfSync || change.Refusing != last.Refusing {
		*last = change
		e.result.Roles = append(e.result.Roles, change)
	}
}

func (e *experiment) noteSampleLocked(node int, s *sample) promise.Claim {
	state := e.nodes[node]
	run := &state.run
	if !s.steady && s.id != "" && run.latest != nil {
		return promise.Claim{}
	}
	role := RoleChange{AtMs: toMs(s.answered), Node: node, Role: "replica", OutOfSync: s.steady && !s.primary && !s.isInSync()}
	if s.primary {
		role.Role, role.Refusing = "primary", state.role.Refusing // until the next probe
	}
	state.wasReplica = state.wasReplica || !s.primary
	e.noteRoleLocked(role)
	if run.latest != nil && s.primary && !run.latest.primary {
		run.promotedAt = s.answered
	}
	if run.latest != nil && s.isInSync() && !run.latest.isInSync() {
		run.inSyncAt = s.answered
	}
	if s.linkUp && run.joinedAt == 0 {
		run.joinedAt = s.answered
	}
	e.noteEmptiedLocked(node, s)
	run.latest, run.loaded = s, run.loaded || !s.loading
	if !s.steady {
		return promise.Claim{}
	}
	e.identities[s.id] = node
	if s.appendsOnly && s.hasBase {
		run.awaitsBase = false
	}
	if run.awaitsBase || state.filesUnknown {
		e.noteFilesLocked(node, promise.NoFiles)
	} else {
		e.noteFilesLocked(node, s.files)
	}
	if shard := e.shardOf[node]; shard != noShard && s.owns(e.homes[shard].first) {
		e.shards[shard].note(s)
	}
	claim := promise.Claim{
		Node: node, Asked: s.asked, Answered: s.answered, Index: s.index, Primary: s.primary && len(s.runs) > 0,
		InSync: e.nodesInSyncLocked(s), SetSize: s.setSize, MinReplicas: s.minReplicas, Emptied: run.emptied && run.confirmed,
	}
	if claim.Primary {
		claim.Owns = slices.DeleteFunc(slices.Sorted(maps.Keys(e.probeKeys)), func(slot int) bool { return !s.owns(slot) })
	}
	return claim
}

func (s *shardState) note(member *sample) {
	if s.newest == nil || member.index >= s.newest.index {
		s.newest = member
	}
	if member.primary && member.isInSync() && (s.led == nil || member.index >= s.led.index) {
		s.led = member
	}
}

// noteEmptiedLocked notices a replica that has dropped its data to make room for a full sync.
func (e *experiment) noteEmptiedLocked(node int, s *sample) {
	run := &e.nodes[node].run
	emptied := s.refusesReads && run.loaded && (s.syncing || run.emptied)
	if emptied && !run.emptied && e.shardOf[node] != noShard {
		e.ledger.Struck(promise.Wipe, e.shardOf[node], []int{node}, run.latest.asked, s.answered)
	}
	run.emptied = emptied
}

func (e *experiment) noteFilesLocked(node int, files promise.Files) {
	if state := e.nodes[node]; state.files != files {
		state.files = files
		e.ledger.Configured(node, files, e.elapsed())
	}
}

// nodesInSyncLocked returns the nodes whose present runs are in a sample's set.
func (e *experiment) nodesInSyncLocked(s *sample) (nodes []int) {
	for _, id := range s.inSync() {
		node, known := e.identities[id]
		if !known {
			continue
		}
		run := e.nodes[node].run
		if id == s.id || run.latest != nil && run.latest.id == id && run.joinedAt != 0 && run.joinedAt < s.asked {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func (e *experiment) noteServiceLocked(primary, shard int, s *sample) {
	if run := &e.nodes[primary].run; run.joinedAt == 0 {
		run.joinedAt = s.asked
	}
	service := promise.Service{At: s.asked, Shard: shard, Primary: primary, Calm: s.asked > e.calmFrom}
	for _, home := range e.homes {
		service.Slots = append(service.Slots, home.resident, home.traveller, home.scripted)
	}
	service.Slots = slices.DeleteFunc(service.Slots, func(slot int) bool { return !s.owns(slot) })
	for _, node := range e.nodesInSyncLocked(s) {
		state := e.nodes[node]
		sick := state.disk != faultfs.Fault{} || state.run.scriptUntil > s.asked || state.run.latest.diskTrouble
		troubled := sick || !state.answers() || e.hasBadLinkLocked(node)
		service.Members = append(service.Members, promise.Member{Node: node, Sick: sick})
		service.Calm = service.Calm && !troubled
		state.blank, state.run.confirmed = false, true
		state.run.impaired = troubled || state.run.impaired && s.asked < e.calmFrom
	}
	for _, node := range e.membersOf(shard) {
		e.nodes[node].filesProved = false
	}
	e.shards[shard].service = service
	e.ledger.Served(service)
}

// watchProcesses notices nodes that end by themselves, which a failover would hide.
func (e *experiment) watchProcesses(ctx context.Context) {
	for tick.Sleep(ctx, samplePause) {
		e.update(func() {
			for _, node := range e.present() {
				if !e.nodes[node].down && !e.cluster.Nodes[node].Running() {
					e.noteEndedLocked(ctx, node)
				}
			}
		})
	}
}

func (e *experiment) noteEndedLocked(ctx context.Context, node int) {
	state, now := e.nodes[node], e.elapsed()
	// A node may refuse to start on a disk that does not work, but not with a panic. It answers before its start is over.
	mayEnd := state.run.metBadDisk && (!state.run.loaded || state.run.restarted && state.run.joinedAt == 0)
	if mishap := e.testbed.mishap(ctx, node, !mayEnd); mishap != "" {
		state.crashNoted = true
		e.result.Findings.Add(history.Finding{Kind: history.Crash, Text: e.result.nodeName(node) + " " + mishap, From: now, Until: now})
	}
	state.down, state.frozen, e.calmFrom = true, false, now
	e.processes.noteEnded(node)
	e.noteBlowLocked(promise.Kill, []int{node}, []int{node}, now-samplePause)
}
