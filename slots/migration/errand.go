package migration

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/slots"
)

// errandKind carries one errand to a shard's primary, and its answer. It is used from
// level 2 on, and another version of it would be another kind.
const errandKind bus.Kind = "slot-errand"

// task is something that only the primary of a shard can do for the others.
type task string

const (
	// taskUnassign: let go of these slots.
	taskUnassign task = "unassign"
	// taskSettle: drop your copies of these slots, which you are about to be given.
	taskSettle task = "settle"
	// taskEndImport: stop importing this slot, if you have no key in it.
	taskEndImport task = "end-import"
	// taskFindKeys: say which of these keys you have, and take no more of this slot's
	// keys from any connection that is open now.
	taskFindKeys task = "find-keys"
)

type errand struct {
	Task  task
	Slots slots.Set
	// Keys is how many key names follow, as one RESP array.
	Keys int `json:",omitempty"`
}

type errandAnswer struct {
	Failure string `json:",omitempty"`
	// Index is that of a cluster state which shows the outcome.
	Index uint64
	// Epoch is the one in which the task was done.
	Epoch uint64 `json:",omitempty"`
	// Found has the places of the keys that the node has.
	Found []int `json:",omitempty"`
}

// errSilent is the failure of an errand whose outcome is unknown.
var errSilent = errors.New("does not answer")

// sendErrand has a shard's primary do a task, and returns once this node's view shows the outcome.
func (m *Mover) sendErrand(ctx context.Context, shard topology.ShardID, e errand, keys ...[]byte) (errandAnswer, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*m.opts.Agent.Patience())
	defer cancel()
	view := m.opts.Agent.View()
	primary := view.PrimaryOf(shard).ID
	if primary == view.Self {
		return m.doErrand(ctx, e, keys)
	}
	e.Keys = len(keys)
	answer, err := m.deliverErrand(ctx, primary, e, keys)
	switch {
	case err != nil:
		return answer, fmt.Errorf("node %s %w (%w)", primary, errSilent, err)
	case answer.Failure != "":
		return answer, fmt.Errorf("node %s answers: %s", primary, answer.Failure)
	}
	_, err = m.opts.Agent.Await(ctx, func(v *cluster.View) bool { return v.Index >= answer.Index })
	return answer, err
}

func (m *Mover) deliverErrand(ctx context.Context, to topology.NodeID, e errand, keys [][]byte) (answer errandAnswer, err error) {
	conn, err := m.opts.Agent.Bus().Dial(ctx, to, errandKind)
	if err != nil {
		return answer, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err = bus.WriteJSON(conn, e); err == nil && len(keys) > 0 {
		_, err = conn.Write(resp.AppendCommand(nil, keys...))
	}
	if err != nil {
		return answer, err
	}
	return bus.ReadJSON[errandAnswer](conn)
}

func (m *Mover) acceptErrand(conn *bus.Conn) {
	ctx, cancel := context.WithTimeout(conn.Context(), m.opts.Agent.Patience())
	defer cancel()
	in := patientReader{ctx, conn, m.silenceLimit}
	e, err := bus.ReadJSON[errand](in)
	var keys [][]byte
	if err == nil && e.Keys > 0 {
		keys, _, err = resp.NewReader(in).ReadCommand()
	}
	if err != nil {
		return
	}
	answer, err := m.doErrand(ctx, e, keys)
	if err != nil {
		answer.Failure = err.Error()
	}
	answer.Index = m.opts.Agent.View().Index
	_ = bus.WriteJSON(conn, answer) // the other side reports the silence
}

func (m *Mover) doErrand(ctx context.Context, e errand, keys [][]byte) (answer errandAnswer, err error) {
	view := m.opts.Agent.View()
	switch {
	case !view.Leading:
		return answer, errChangingPrimary
	case e.Slots.IsEmpty():
		return answer, errors.New("the errand names no slot")
	}
	answer.Epoch = view.Shard.Epoch
	switch slot := e.Slots.Ranges()[0].First; e.Task {
	case taskUnassign:
		err = m.release(ctx, e.Slots, "")
	case taskSettle:
		err = m.settle(ctx, e.Slots)
	case taskEndImport:
		err = m.endImport(ctx, slot)
	case taskFindKeys:
		answer.Found, err = m.findKeys(ctx, slot, keys)
	default:
		err = fmt.Errorf("unknown task %.40q", e.Task)
	}
	return answer, err
}
