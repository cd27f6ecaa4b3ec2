package topology

import "github.com/sluice/sluice/slots"

// HasOnlyCopies reports whether a shard's keys of a slot are only copies, which
// clients must not see.
func (s *State) HasOnlyCopies(shard ShardID, slot slots.Slot) bool {
	copies := s.Copies[shard]
	return copies.Has(slot)
}

// Leftovers returns the slots of which a shard may have copies that no running
// job needs. Those are the only keys that a node deletes for not owning them: the
// keys of a slot that was left half-moved exist nowhere else.
func (s *State) Leftovers(shard ShardID) slots.Set {
	leftovers := s.Copies[shard]
	for _, job := range s.Jobs {
		if job.State == JobRunning && job.Target.Shard == shard {
			leftovers = leftovers.Minus(job.Slots)
		}
	}
	return leftovers
}

// trackCopies brings Copies up to date after an entry. A slot stays listed until
// the shard takes real keys of it again, since a restart from an old snapshot can
// bring the copies back at any time.
func (s *State) trackCopies(before *State) {
	if len(s.Jobs) == 0 {
		return
	}
	s.Copies = map[ShardID]slots.Set{}
	for id := range s.Shards {
		copies := before.Copies[id]
		for _, job := range s.Jobs {
			if job.State == JobRunning && job.Accepted && job.Target.Shard == id || job.Source.Shard == id && before.runs(job.ID) {
				copies = copies.Union(job.Slots)
			}
		}
		for slot, mark := range s.Importing {
			if mark.Target == id {
				copies.Remove(slot)
			}
		}
		if copies = copies.Minus(s.Owners.Of(id)); !copies.IsEmpty() {
			s.Copies[id] = copies
		}
	}
}

func (s *State) runs(id JobID) bool {
	job, _ := s.Job(id)
	return job.State == JobRunning
}
