package consensus

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// machine is the raft.FSM around a topology.State.
type machine struct {
	state     atomic.Pointer[topology.State] // nil until the first snapshot arrives
	committed func(*topology.State)
}

// applied is what the proposer of an entry gets back.
type applied struct {
	state   *topology.State
	refusal error
}

func (m *machine) Apply(log *raft.Log) any {
	entry, err := topology.DecodeEntry(log.Data)
	before := m.state.Load()
	if err != nil || before == nil {
		// The leader checked the entry. To skip it would be to diverge.
		panic(fmt.Sprintf("consensus: cannot apply entry %d to state %p: %v", log.Index, before, err))
	}
	after, refusal := before.Apply(log.Index, entry)
	if after != before {
		m.set(after)
	}
	return applied{after, refusal}
}

func (m *machine) set(state *topology.State) {
	m.state.Store(state)
	m.committed(state)
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	state := m.state.Load()
	if state == nil {
		return nil, raft.ErrNothingNewToSnapshot
	}
	return snapshot{state}, nil
}

func (m *machine) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(source)
	if err != nil {
		return err
	}
	state, err := topology.DecodeState(data)
	if err == nil {
		m.set(state)
	}
	return err
}

type snapshot struct{ state *topology.State }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if _, err := sink.Write(s.state.Encode()); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
