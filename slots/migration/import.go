package migration

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/replication"
)

// arrival is a stream whose hello has been read.
type arrival struct {
	conn  *bus.Conn
	hello hello
}

// importer is the target's side of an attempt.
type importer struct {
	*attempt
	conn *bus.Conn
	// sealed holds the slots while the source may be committing. That keeps a flush
	// from falling between the last ack and the commit, and makes clients that the
	// source has redirected wait until this node knows that the slots are its own.
	sealed   *keyspace.Tx
	sealedAt time.Time

	// source is nil if the source speaks the first version of the stream.
	source *safety
	saving atomic.Bool
	// lackingSince is when the shard was first found short of replicas, if it still is.
	lackingSince time.Time

	// acking guards acked and writes to conn.
	acking sync.Mutex
	acked  ack
}

func (a *attempt) receive() {
	i := &importer{attempt: a}
	// The stream stays open until the attempt is over, so that this side's reason is the one recorded.
	a.giveUp(i.stage())
	if i.sealed != nil {
		a.awaitOutcome()
	}
	a.hideCopies()
	if i.sealed != nil && a.hasCommitted() {
		a.tidyUnlessPaused(i.sealed, a.job.Slots)
	}
	i.unseal()
	if i.conn != nil {
		i.conn.Close()
	}
}

// stage returns why it has ended, which may be that the attempt is over.
func (i *importer) stage() error {
	if err := i.accept(); err != nil {
		return err
	}
	i.hideCopies()
	if err := i.dropEarlierCopies(); err != nil {
		return err
	}
	select {
	case first := <-i.streams:
		i.conn = first.conn
		context.AfterFunc(i.working, func() { _ = first.conn.SetDeadline(time.Now()) }) // it may be closed
		if err := i.welcome(first.hello); err != nil {
			return err
		}
	case <-time.After(i.patience()):
		return refusal(fmt.Sprintf("the source did not connect within %v", i.patience()))
	case <-i.working.Done():
		return context.Cause(i.working)
	}
	i.everyBeat(func() error { return i.acknowledge(nil) })
	if err := i.logStep(stageBegin); err != nil {
		return err
	}
	return i.apply()
}

// dropEarlierCopies makes room for the attempt's own.
func (i *importer) dropEarlierCopies() error {
	occupied := i.occupied(i.job.Slots)
	return i.whileHolding(i.working, occupied, func(tx *keyspace.Tx) error {
		view := i.opts.Agent.View()
		if view.Leading && !i.isOver(view) {
			i.dropHeld(tx, occupied.Intersect(view.Copies[view.Shard.ID]), view.Index)
		}
		return nil
	})
}

// logStep records how far the slots are staged, if every node can replay that. No flush
// can come between its check and its record.
func (i *importer) logStep(step stageStep) error {
	if i.source == nil {
		return nil
	}
	return i.whileHolding(i.working, i.job.Slots, func(tx *keyspace.Tx) error {
		if i.isOver(i.opts.Agent.View()) {
			return errors.New("the attempt is over")
		}
		err := i.checkData()
		if err == nil {
			i.logStage(tx, step, i.job.Slots)
		}
		return err
	})
}

// accept turns the job down if this node has real keys in its slots, as a move key
// by key can leave behind. They exist nowhere else, and staging would delete them.
func (i *importer) accept() error {
	if i.job.Accepted {
		return nil
	}
	view := i.opts.Agent.View()
	stranded := i.occupied(i.job.Slots.Minus(view.Copies[view.Shard.ID]))
	if keys, _ := i.measure(stranded); keys > 0 {
		return refusal(fmt.Sprintf("the target has %d keys of its own in slots %s, which the move would delete: "+
			"gather them with redis-cli --cluster fix --cluster-search-multiple-owners", keys, stranded))
	}
	for {
		if _, err := i.opts.Agent.Propose(i.working, topology.AcceptJob{ID: i.job.ID, Attempt: i.job.Attempt}); err == nil {
			return nil
		}
		if !tick.Sleep(i.working, retryInterval) {
			return context.Cause(i.working)
		}
	}
}

func (i *importer) welcome(greeting hello) error {
	i.record.update(func(p *Progress) { p.KeysTotal, p.BytesTotal = greeting.Keys, greeting.Bytes })
	if greeting.Version > firstStreamVersion {
		i.source = &greeting.Safety
	}
	err := i.checkRoom(greeting.Bytes)
	if err == nil {
		err = i.awaitWritable()
	}
	if reason, refused := errors.AsType[refusal](err); refused {
		_ = bus.WriteJSON(i.conn, welcome{Refusal: string(reason)}) // the source also learns it from the cluster
	}
	if err != nil {
		return err
	}
	return bus.WriteJSON(i.conn, welcome{})
}

func (i *importer) checkRoom(bytes int64) error {
	if free := i.opts.Keys.MaxBytes() - i.opts.Keys.UsedBytes() - i.promisedBytes(); bytes > free {
		return refusal(fmt.Sprintf("the target does not have enough memory: the slots take %d bytes, and %d are free under its maxmemory", bytes, max(0, free)))
	}
	return nil
}

// promisedBytes is what the node's other imports have yet to bring.
func (i *importer) promisedBytes() (sum int64) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, other := range i.attempts {
		if other != i.attempt && !other.exports {
			progress := other.record.read()
			sum += progress.BytesTotal - progress.BytesDone
		}
	}
	return sum
}

func (i *importer) apply() error {
	replayer := i.opts.Commands.NewReplayer(i.working, true)
	defer replayer.Close()
	commands := resp.NewReader(patientReader{i.working, i.conn, i.silenceLimit})
	var pacer pace.Pacer
	for {
		args, _, err := commands.ReadCommand()
		switch {
		case err != nil:
			return fmt.Errorf("the target lost its stream from the source: %w", err)
		case i.working.Err() != nil:
			return context.Cause(i.working)
		case len(args) == 0:
		case len(args) == 2 && string(args[0]) == markCommand:
			err = i.onMark(args[1])
		default:
			err = i.run(replayer, args)
		}
		if err != nil {
			return err
		}
		pacer.Step()
	}
}

func (i *importer) run(replayer *command.Replayer, args [][]byte) error {
	i.unseal()
	if err := replayer.Apply(args); err != nil {
		return cmp.Or(i.checkData(), fmt.Errorf("the target cannot apply %w", err))
	}
	return nil
}

func (i *importer) onMark(encoded []byte) error {
	var m mark
	if err := json.Unmarshal(encoded, &m); err != nil {
		return fmt.Errorf("the source sent a bad mark: %w", err)
	}
	i.record.update(func(p *Progress) {
		if m.Progress != nil {
			m.Progress.Held = p.Held
			*p = *m.Progress
		}
		p.HeardMs = time.Now().UnixMilli()
	})
	if m.Frame == 0 {
		return nil
	}
	i.unseal()
	if err := i.meet(m.Demand); err != nil {
		return err
	}
	// Replicas are counted only now that all who count have the frame.
	lack, err := i.lack()
	if err = cmp.Or(err, i.checkData()); err != nil {
		return err
	}
	if lack != "" {
		i.unseal()
	}
	return i.acknowledge(&ack{Frame: m.Frame, Lack: lack})
}

// meet waits for the replicas after every frame, so that the writes of this
// node's own clients never queue behind more than one on their way there.
func (i *importer) meet(want demand) error {
	if i.opts.Keys.IsFull() {
		return refusal("the target does not have enough memory: it reached its maxmemory during the move")
	}
	if err := i.checkWritable(); err != nil {
		return err
	}
	if want == wantDurable {
		if err := i.logStep(stageWhole); err != nil {
			return err
		}
	}
	if err := i.awaitSafe(i.working, i.tenure); err != nil {
		return fmt.Errorf("the target cannot replicate the slots: %w", err)
	}
	switch want {
	case wantSafe:
		return nil
	case wantDurable:
		if err := i.opts.FlushAOF(i.working); err != nil {
			return fmt.Errorf("the target cannot sync its append-only file: %w", err)
		}
		i.beginSaving()
		return i.awaitReplicas()
	case wantSeal:
		return i.seal()
	}
	return refusal(fmt.Sprintf("the source made the unknown demand %q", want))
}

// awaitReplicas waits until the in-sync replicas have applied the log so far. Then
// their readers see no half-built key, and even under asynchronous durability a
// failover can lose only recent writes, not whole slots.
func (i *importer) awaitReplicas() error {
	node := i.opts.Replication
	at := node.Log().Position()
	caughtUp := func(replication.Copies) bool {
		view := i.opts.Agent.View()
		done := map[topology.NodeID]bool{view.Self: true}
		for _, replica := range node.Status().Replicas {
			if replica.Applied >= at.Offset {
				done[topology.NodeID(replica.NodeID)] = true
			}
		}
		for id := range view.Shard.InSync {
			if !done[id] && view.IsInSync(id) {
				return false
			}
		}
		return true
	}
	for i.working.Err() == nil {
		// The in-sync set can shrink, which does not end the wait below.
		ctx, cancel := context.WithTimeout(i.working, retryInterval)
		copies, err := node.AwaitCopies(ctx, at.LogOffset, caughtUp)
		cancel()
		if err != nil || caughtUp(copies) {
			return err
		}
	}
	return context.Cause(i.working)
}

func (i *importer) seal() error {
	held, err := i.hold()
	if err == nil {
		i.sealed, i.sealedAt = held, time.Now()
		i.record.update(func(p *Progress) { p.Step = StepCommitting })
	}
	return err
}

func (i *importer) unseal() {
	if i.sealed != nil {
		i.sealed.End()
		i.sealed = nil
		i.record.update(func(p *Progress) { p.Held += time.Since(i.sealedAt) })
	}
}

// acknowledge repeats the latest ack if given nil.
func (i *importer) acknowledge(next *ack) error {
	i.acking.Lock()
	defer i.acking.Unlock()
	if next != nil {
		i.acked = *next
	}
	if err := bus.WriteJSON(i.conn, i.acked); err != nil {
		return fmt.Errorf("the target lost its stream from the source: %w", err)
	}
	return nil
}
