package topology

import (
	"errors"
	"fmt"
)

// Entry is a proposed change to the State.
type Entry interface {
	// apply changes a draft, or returns a Refusal or errNoChange.
	apply(draft *State) error
}

// Refusal is the error of an entry whose conditions do not hold. Its text is
// meant for the operator.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

// The outcomes of a proposal that got no verdict.
var (
	// ErrNoMajority means that the entry certainly did not reach the log.
	ErrNoMajority = errors.New("no majority of the cluster's voters can be reached; nothing was changed")
	// ErrUnknown means that the entry may have taken effect, or may yet.
	ErrUnknown = errors.New("the majority of the cluster's voters was lost during the change, which may still take effect")
)

// errNoChange is returned by an entry that finds its work already done.
var errNoChange = errors.New("no change")

// Apply returns the state after the entry at the given place in the log. It
// returns s itself if the entry changes nothing, along with a Refusal if the
// entry's conditions do not hold.
func (s *State) Apply(index uint64, entry Entry) (*State, error) {
	next := s.draft()
	switch err := entry.apply(next); {
	case errors.Is(err, errNoChange):
		return s, nil
	case err != nil:
		return s, err
	}
	next.Index = index
	next.trackCopies(s)
	return next, nil
}

// Barrier changes nothing. Its outcome is a state that is known to be current.
type Barrier struct{}

func (Barrier) apply(*State) error { return errNoChange }

func (s *State) knownShardOf(id NodeID) (Shard, error) {
	shard, ok := s.ShardOf(id)
	if !ok {
		return Shard{}, refuse("Unknown node %s", id)
	}
	return shard, nil
}

func (s *State) shardLedBy(id NodeID) (Shard, error) {
	shard, err := s.knownShardOf(id)
	if err == nil && shard.Primary != id {
		err = refuse("Target node is not a master")
	}
	return shard, err
}
