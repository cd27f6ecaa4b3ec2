package topology

// Level names a set of rules that all nodes of a cluster follow. A cluster of several
// builds stays at a level that the oldest knows, and is raised once every member can
// follow. Below a level, every entry is applied exactly as the builds of that time do.
type Level int

const (
	// Level1 is that of the first releases, which leave the field out.
	Level1 Level = 1
	// Level2 ranks data by epoch, demands proof that a copy is complete, records
	// possible losses, and keeps replicas in sync across a promotion.
	Level2 Level = 2
	// NewestLevel is the highest that this build knows.
	NewestLevel = Level2
)

// OrFirst returns the level that a field stands for, which is Level1 if it was left out.
func (l Level) OrFirst() Level { return max(l, Level1) }

// RaiseLevel turns a level on. Older builds cannot apply it, so it is proposed only
// after every member has said that it can, and names the runs that said so.
type RaiseLevel struct {
	Level Level
	Ready map[NodeID]Boot
}

func (e RaiseLevel) apply(s *State) error {
	if e.Level <= s.Level.OrFirst() {
		return errNoChange
	}
	for _, id := range s.NodeIDs() {
		if boot, ready := e.Ready[id]; !ready || boot != s.Nodes[id].Boot {
			return refuse("node %s has not said that it is ready for level %d", id, e.Level)
		}
	}
	// A primary that an older build stopped left no proof, so the new rules would suspect a loss.
	for _, id := range s.NodeIDs() {
		if s.IsPrimary(id) && !s.IsInSync(id) {
			return refuse("the shard of node %s is still choosing its primary", id)
		}
	}
	s.Level = e.Level
	// What was proposed under the old rules must not take effect under the new.
	for _, shard := range s.Shards {
		s.revise(shard)
	}
	return nil
}
