package topology

import "github.com/sluice/sluice/slots"

// AddSlots gives slots that have no owner to the shard that Node leads.
type AddSlots struct {
	Node  NodeID
	Slots slots.Set
}

func (e AddSlots) apply(s *State) error {
	shard, err := s.shardLedBy(e.Node)
	if err != nil {
		return err
	}
	if e.Slots.Minus(s.Owners.Of(shard.ID)).IsEmpty() {
		return errNoChange
	}
	for slot := range e.Slots.Intersect(s.Owners.Assigned()).All() {
		return refuse("Slot %d is already busy", slot)
	}
	s.Owners = s.Owners.Assign(e.Slots, shard.ID)
	for slot := range e.Slots.All() {
		if s.Importing[slot].Target == shard.ID {
			delete(s.Importing, slot)
		}
	}
	return nil
}

// DeleteSlots leaves slots without an owner, who may go on serving them until it hears
// of that. From level 2 on it is proposed only by force, and otherwise Release is.
type DeleteSlots struct {
	Slots slots.Set
}

func (e DeleteSlots) apply(s *State) error {
	if err := s.checkNoJobMoves(e.Slots); err != nil {
		return err
	}
	if e.Slots.Intersect(s.Owners.Assigned()).IsEmpty() {
		return errNoChange
	}
	s.Owners = s.Owners.Assign(e.Slots, "")
	for slot := range e.Slots.All() {
		delete(s.Migrating, slot)
	}
	return nil
}

// Import is the mark of a shard that accepts ASKING clients for a slot.
type Import struct {
	Source, Target ShardID
}

// SlotAction is a form of CLUSTER SETSLOT.
type SlotAction string

// The forms of CLUSTER SETSLOT.
const (
	SlotMigrating SlotAction = "migrating"
	SlotImporting SlotAction = "importing"
	SlotStable    SlotAction = "stable"
	SlotNode      SlotAction = "node"
	// SlotRelease is SlotNode from an owner that has no keys in the slot and takes
	// none meanwhile. No other form takes a slot from its owner.
	SlotRelease SlotAction = "release"
)

// SetSlot is CLUSTER SETSLOT as sent to the primary Node. Marks belong to
// shards, so a half-moved slot survives a failover. Checks that need the
// keyspace are the caller's.
type SetSlot struct {
	Node   NodeID
	Slot   slots.Slot
	Action SlotAction
	// Peer is the node that the command names. SlotStable has none.
	Peer NodeID
}

func (e SetSlot) apply(s *State) error {
	if e.Slot >= slots.Count {
		return refuse("Invalid or out of range slot")
	}
	if !s.IsPrimary(e.Node) {
		return refuse("Please use SETSLOT only with masters.")
	}
	own, owner := s.Nodes[e.Node].Shard, s.Owners.Owner(e.Slot)
	if e.Action == SlotStable {
		if owner == own {
			delete(s.Migrating, e.Slot)
		}
		if s.Importing[e.Slot].Target == own {
			delete(s.Importing, e.Slot)
		}
		return nil
	}
	only := slots.SetOf(slots.Range{First: e.Slot, Last: e.Slot})
	if err := s.checkNoJobMoves(only); err != nil {
		return err
	}
	if _, known := s.Nodes[e.Peer]; !known && e.Action != SlotNode {
		return refuse("I don't know about node %s", e.Peer)
	}
	peer, err := s.shardLedBy(e.Peer)
	if err != nil {
		return err
	}
	switch e.Action {
	case SlotMigrating:
		if owner != own {
			return refuse("I'm not the owner of hash slot %d", e.Slot)
		}
		s.Migrating[e.Slot] = peer.ID
	case SlotImporting:
		if owner == own {
			return refuse("I'm already the owner of hash slot %d", e.Slot)
		}
		s.Importing[e.Slot] = Import{Source: peer.ID, Target: own}
	case SlotNode, SlotRelease:
		if owner != "" && owner != peer.ID && (owner != own || e.Action != SlotRelease) {
			return refuse("node %s has not released slot %d", s.PrimaryOf(owner).ID, e.Slot)
		}
		return s.giveSlot(e.Slot, only, peer.ID)
	default:
		return refuse("unknown slot action %q", e.Action)
	}
	return nil
}

// giveSlot leaves the slot open while another shard imports it, since the marks
// are what leads clients and tools to the keys that are there.
func (s *State) giveSlot(slot slots.Slot, only slots.Set, to ShardID) error {
	_, migrating := s.Migrating[slot]
	mark, importing := s.Importing[slot]
	elsewhere := importing && mark.Target != to
	if s.Owners.Owner(slot) == to && (elsewhere || !migrating && !importing) {
		return errNoChange
	}
	s.Owners = s.Owners.Assign(only, to)
	delete(s.Migrating, slot)
	if !elsewhere {
		delete(s.Importing, slot)
	}
	return nil
}

// isReceiving reports whether slots are on their way to the shard.
func (s *State) isReceiving(id ShardID) bool {
	for _, mark := range s.Importing {
		if mark.Target == id {
			return true
		}
	}
	return !s.arriving(id).IsEmpty() || s.mayHaveMovedKeys(id)
}

// mayHaveMovedKeys reports whether an owner sends clients to the shard for the keys that
// it has moved there one by one. Level 1 does not ask.
func (s *State) mayHaveMovedKeys(id ShardID) bool {
	for _, target := range s.Migrating {
		if target == id {
			return s.Level >= Level2
		}
	}
	return false
}
