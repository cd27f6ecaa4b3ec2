package topology

import "github.com/sluice/sluice/slots"

// ErrReleaseOvertaken refuses a Release that is not its shard's next.
const ErrReleaseOvertaken = Refusal("the shard has released other slots meanwhile")

// Release is how an owner lets go of slots outside a job, from level 2 on. Its primary
// proposes it, and serves no request for the slots until it knows the outcome.
type Release struct {
	Shard ShardID
	// Epoch is the proposer's, since a later primary does not hold the slots.
	Epoch uint64
	// Serial is the shard's count of Releases. It keeps a late duplicate from taking
	// slots that the shard has been given again.
	Serial uint64
	Slots  slots.Set
	// To is the primary that gets the slots, in which the owner then has no keys. If it is
	// empty, the slots are left without an owner and the keys stay.
	To NodeID `json:",omitempty"`
}

func (e Release) apply(s *State) error {
	var heir Shard
	if e.To != "" {
		var err error
		if heir, err = s.shardLedBy(e.To); err != nil {
			return err
		}
	}
	shard := s.Shards[e.Shard]
	switch {
	case e.Slots.Intersect(s.Owners.Assigned()).IsEmpty() && e.To == "", e.Slots.Minus(s.Owners.Of(heir.ID)).IsEmpty() && e.To != "":
		return errNoChange
	case shard.ID == "" || !e.Slots.Minus(s.Owners.Of(e.Shard)).IsEmpty():
		return refuse("slots %s have changed hands meanwhile", e.Slots)
	case shard.Epoch != e.Epoch:
		return refuse("the shard of slots %s has changed its primary", e.Slots)
	case shard.Releases != e.Serial:
		return ErrReleaseOvertaken
	}
	if err := s.checkNoJobMoves(e.Slots); err != nil {
		return err
	}
	shard.Releases++
	s.Shards[e.Shard] = shard
	s.Owners = s.Owners.Assign(e.Slots, heir.ID)
	for slot := range e.Slots.All() {
		delete(s.Migrating, slot)
		if s.Importing[slot].Target == heir.ID {
			delete(s.Importing, slot)
		}
	}
	if e.To != "" {
		// An older snapshot can bring back the keys that have left.
		s.addCopies(e.Shard, e.Slots)
	}
	return nil
}
