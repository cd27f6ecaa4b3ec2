package cluster

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// after returns a number above last, even if the clock was set back. The clock
// keeps it above those of a directory restored from an old backup.
func after[N ~uint64](last N) N { return max(last+1, N(time.Now().UnixMicro())) }

// restore begins a new run of the node in the directory.
func (a *Agent) restore() (identity, *topology.State, error) {
	self, state, err := a.store.load()
	if err != nil {
		return self, nil, err
	}
	if state == nil {
		self.Node = randomid.New[topology.NodeID]()
	}
	self.Boot = after(self.Boot)
	a.recallAddress(self.Node, state)
	if state == nil || state.Cluster == "" {
		state, err = a.aloneAgain(self, state)
	}
	return self, state, err
}

// aloneAgain returns the state of a node on its own, with what it had claimed.
func (a *Agent) aloneAgain(self identity, old *topology.State) (*topology.State, error) {
	node := topology.Node{ID: self.Node, Boot: self.Boot, Shard: randomid.New[topology.ShardID](), Address: a.ownAddress()}
	entries := []topology.Entry{topology.RaiseLevel{Level: a.LevelLimit(), Ready: map[topology.NodeID]topology.Boot{node.ID: node.Boot}}}
	if old != nil {
		shard, ok := old.ShardOf(self.Node)
		if !ok {
			return nil, fmt.Errorf("%s does not describe its own node", filepath.Join(a.store.dir, stateFileName))
		}
		node.Shard = shard.ID
		entries = append(entries, topology.AddSlots{Node: node.ID, Slots: old.Owners.Of(shard.ID)}, topology.SetEpoch{Node: node.ID, Epoch: shard.Epoch})
	}
	state := topology.Alone(node)
	if old != nil {
		state.Globals = old.Globals
	}
	for _, entry := range entries {
		var err error
		if state, err = state.Apply(1, entry); err != nil {
			return nil, err
		}
	}
	return state, nil
}
