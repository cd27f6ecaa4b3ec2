package topology

import (
	"fmt"
	"maps"

	"github.com/sluice/sluice/slots"
)

// HasOnlyCopies reports whether a shard's keys of a slot are only copies, which
// clients must not see.
func (s *State) HasOnlyCopies(shard ShardID, slot slots.Slot) bool {
	copies := s.Copies[shard]
	return copies.Has(slot)
}

// Leftovers returns the slots of which a shard may have copies that no running
// job needs. Those are the only keys that a node deletes for not owning them: the
// keys of a slot that was left half-moved exist nowhere else.
func (s *State) Leftovers(shard ShardID) slots.Set { return s.Copies[shard].Minus(s.arriving(shard)) }

// arriving returns the slots that running jobs are bringing to a shard.
func (s *State) arriving(shard ShardID) (set slots.Set) {
	for _, job := range s.Jobs {
		if job.State == JobRunning && job.Target.Shard == shard {
			set = set.Union(job.Slots)
		}
	}
	return set
}

// JudgeCopies says what a shard's primary does with its copies, given the slots that its
// data has staged in part or whole. Only a whole copy of a slot that the shard owns becomes
// data. What a running job has staged is left to that job, and all the rest is dropped.
func (s *State) JudgeCopies(shard ShardID, partial, whole slots.Set) (publish, drop slots.Set) {
	publish = whole.Intersect(s.Owners.Of(shard))
	return publish, partial.Union(whole).Union(s.Copies[shard]).Minus(publish).Minus(s.arriving(shard))
}

// LacksCopies says why a job's target has too few nodes in sync to take the slots, or
// returns "". It needs as many as the source has, unless it has fewer nodes than that.
// minReplicas is what the source demands for a write, which holds for any target.
func (s *State) LacksCopies(job Job, minReplicas int) string {
	have := s.countInSync(job.Target.Shard)
	need := max(1+minReplicas, min(s.countInSync(job.Source.Shard), len(s.Members(job.Target.Shard))))
	if have >= need {
		return ""
	}
	return fmt.Sprintf("the target's shard needs %d nodes in sync to keep the slots as safely as the source's, and has %d", need, have)
}

func (s *State) countInSync(shard ShardID) (count int) {
	for id := range s.Shards[shard].InSync {
		if s.IsInSync(id) {
			count++
		}
	}
	return count
}

func (s *State) addCopies(shard ShardID, set slots.Set) {
	copies := map[ShardID]slots.Set{}
	maps.Copy(copies, s.Copies)
	copies[shard] = copies[shard].Union(set)
	s.Copies = copies
}

// trackCopies brings Copies up to date after an entry. A slot stays listed until
// the shard takes real keys of it again, since a restart from an old snapshot can
// bring the copies back at any time.
func (s *State) trackCopies(before *State) {
	listed := s.Copies
	if len(s.Jobs) == 0 && len(listed) == 0 {
		return
	}
	s.Copies = map[ShardID]slots.Set{}
	for id := range s.Shards {
		copies := listed[id]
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
