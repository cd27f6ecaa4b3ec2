package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/disk"
	"github.com/sluice/sluice/internal/randomid"
	"github.com/sluice/sluice/internal/topology"
)

const (
	stateFileName    = "node.json"
	stateFileVersion = 1
	groupDirPrefix   = "raft-"
)

// store is the agent's directory: one file with the node's identity and the
// last state that it knew, and one directory for its Raft group.
type store struct{ dir string }

type stateFile struct {
	Version int
	identity
	State json.RawMessage
}

// load returns a nil state for a node that has never run.
func (s store) load() (identity, *topology.State, error) {
	path := filepath.Join(s.dir, stateFileName)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return identity{}, nil, nil
	}
	if err != nil {
		return identity{}, nil, err
	}
	var file stateFile
	if err := json.Unmarshal(data, &file); err != nil {
		return identity{}, nil, fmt.Errorf("%s is damaged: %w", path, err)
	}
	if file.Version != stateFileVersion {
		return identity{}, nil, fmt.Errorf("%s has format version %d, but this build reads version %d", path, file.Version, stateFileVersion)
	}
	state, err := topology.DecodeState(file.State)
	if err != nil {
		return identity{}, nil, fmt.Errorf("%s: %w", path, err)
	}
	return file.identity, state, nil
}

// prepare makes the directory, or clears up after a crash.
func (s store) prepare() error {
	if err := (disk.OS{}).MakeDir(s.dir); err != nil {
		return err
	}
	return errors.Join(disk.OS{}.SyncDir(filepath.Dir(s.dir)), disk.RemoveTemporaries(disk.OS{}, s.dir))
}

func (s store) save(self identity, state *topology.State) error {
	_, err := disk.Replace(disk.OS{}, filepath.Join(s.dir, stateFileName), func(w io.Writer) error {
		return json.NewEncoder(w).Encode(stateFile{stateFileVersion, self, state.Encode()})
	})
	if err != nil {
		return fmt.Errorf("saving the cluster state: %w", err)
	}
	return nil
}

func (s store) groupDir(generation uint64) string {
	return filepath.Join(s.dir, fmt.Sprint(groupDirPrefix, generation))
}

// removeOtherGroups deletes the Raft files of every generation but one.
func (s store) removeOtherGroups(generation uint64) error {
	names, err := disk.OS{}.List(s.dir)
	for _, name := range names {
		if path := filepath.Join(s.dir, name); strings.HasPrefix(name, groupDirPrefix) && path != s.groupDir(generation) {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}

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
	if old == nil {
		return topology.Alone(node), nil
	}
	shard, ok := old.ShardOf(self.Node)
	if !ok {
		return nil, fmt.Errorf("%s does not describe its own node", filepath.Join(a.store.dir, stateFileName))
	}
	node.Shard = shard.ID
	state, err := topology.Alone(node).Apply(1, topology.AddSlots{Node: node.ID, Slots: old.Owners.Of(shard.ID)})
	if err != nil {
		return nil, err
	}
	return state.Apply(1, topology.SetEpoch{Node: node.ID, Epoch: shard.Epoch})
}

func (a *Agent) saveLocked() error {
	view := a.View()
	return a.store.save(view.identity, view.State)
}
