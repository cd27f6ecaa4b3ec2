package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/sluice/sluice/slots"
)

// entryKinds lists every entry. The type's name is its name in the log, so
// renaming one changes the format.
var entryKinds = []Entry{
	Barrier{}, Join{}, Announce{}, Replicate{}, Forget{}, SetEpoch{}, Arrange{},
	SetInSync{}, Promote{}, Revise{},
	AddSlots{}, DeleteSlots{}, SetSlot{}, Release{},
	StartJob{}, StartJobs{}, AcceptJob{}, CommitJob{}, RestartJob{}, AbortJob{},
	RaiseLevel{}, ClearLosses{},
	ChangeGlobals{}, SweepLibraries{}, LimitJob{},
}

// envelope wraps an entry or a state. An entry has version 1, and its kind says which
// builds can apply it. A state has its level for a version, so that a build which
// would misread it refuses it.
type envelope struct {
	Version Level
	Kind    string
	Body    json.RawMessage
}

func seal[Body any](version Level, kind string, body Body) []byte {
	data, err := json.Marshal(body)
	if err == nil {
		data, err = json.Marshal(envelope{version, kind, data})
	}
	if err != nil {
		panic(fmt.Sprintf("topology: encoding %s: %v", kind, err))
	}
	return data
}

func unseal(data []byte) (envelope, error) {
	var sealed envelope
	if err := json.Unmarshal(data, &sealed); err != nil {
		return sealed, err
	}
	if sealed.Version < Level1 || sealed.Version > NewestLevel {
		return sealed, fmt.Errorf("format version %d, but this build reads versions up to %d", sealed.Version, NewestLevel)
	}
	return sealed, nil
}

// EncodeEntry returns the entry's form in the log.
func EncodeEntry(entry Entry) []byte { return seal(Level1, reflect.TypeOf(entry).Name(), entry) }

// DecodeEntry reads what EncodeEntry wrote.
func DecodeEntry(data []byte) (Entry, error) {
	sealed, err := unseal(data)
	if err != nil {
		return nil, fmt.Errorf("bad cluster entry: %w", err)
	}
	for _, kind := range entryKinds {
		if t := reflect.TypeOf(kind); t.Name() == sealed.Kind {
			entry := reflect.New(t)
			if err := json.Unmarshal(sealed.Body, entry.Interface()); err != nil {
				return nil, fmt.Errorf("bad %s entry: %w", sealed.Kind, err)
			}
			return entry.Elem().Interface().(Entry), nil
		}
	}
	return nil, fmt.Errorf("unknown cluster entry %q", sealed.Kind)
}

type storedState struct {
	*State
	Slots map[ShardID]slots.Set
}

// Encode returns the state's form on disk and between nodes.
func (s *State) Encode() []byte {
	stored := storedState{s, map[ShardID]slots.Set{}}
	for id := range s.Shards {
		stored.Slots[id] = s.Owners.Of(id)
	}
	return seal(s.Level.OrFirst(), "State", stored)
}

// DecodeState reads what Encode wrote, and checks that it is consistent.
func DecodeState(data []byte) (*State, error) {
	stored := storedState{State: &State{}}
	sealed, err := unseal(data)
	if err == nil {
		err = json.Unmarshal(sealed.Body, &stored)
	}
	if err == nil {
		err = stored.restoreOwners()
	}
	if err == nil {
		err = stored.check()
	}
	if err != nil {
		return nil, fmt.Errorf("bad cluster state: %w", err)
	}
	return stored.State, nil
}

func (s storedState) restoreOwners() error {
	for id, set := range s.Slots {
		if _, ok := s.Shards[id]; !ok || !set.Intersect(s.Owners.Assigned()).IsEmpty() {
			return fmt.Errorf("shard %q is unknown or shares slots with another", id)
		}
		s.Owners = s.Owners.Assign(set, id)
	}
	return nil
}

// check verifies what the rest of the code takes for granted.
func (s *State) check() error {
	if len(s.Nodes) == 0 {
		return errors.New("it has no nodes")
	}
	for id, node := range s.Nodes {
		if _, ok := s.Shards[node.Shard]; !ok || node.ID != id || id == "" || node.Shard == "" {
			return fmt.Errorf("node %q is misfiled or has no shard", id)
		}
	}
	for id, shard := range s.Shards {
		if _, ok := shard.InSync[shard.Primary]; !ok || shard.ID != id || id == "" {
			return fmt.Errorf("shard %q is misfiled or has no primary", id)
		}
		for member := range shard.InSync {
			if s.Nodes[member].Shard != id {
				return fmt.Errorf("shard %q counts the stranger %q as in sync", id, member)
			}
		}
	}
	for slot, target := range s.Migrating {
		if slot >= slots.Count || s.Shards[target].ID == "" {
			return fmt.Errorf("slot %d cannot migrate to shard %q", slot, target)
		}
	}
	for slot, mark := range s.Importing {
		if slot >= slots.Count || s.Shards[mark.Source].ID == "" || s.Shards[mark.Target].ID == "" {
			return fmt.Errorf("slot %d cannot be imported from shard %q by %q", slot, mark.Source, mark.Target)
		}
	}
	return nil
}
