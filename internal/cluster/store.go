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

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/cluster/topology"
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
	// The state may come to hold the hashes of passwords. Not every file system has modes,
	// and not every node owns its directory.
	_ = os.Chmod(s.dir, 0o700)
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

func (a *Agent) saveLocked() error {
	view := a.View()
	err := a.store.save(view.identity, view.State)
	if err == nil {
		a.savedGlobals.Store(view.Globals.OrEmpty().Revision)
	}
	return err
}

// SavedGlobals returns the revision of the global entries that a restart would begin with.
func (a *Agent) SavedGlobals() uint64 { return a.savedGlobals.Load() }
