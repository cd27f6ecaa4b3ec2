package simulator

import (
	"errors"
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// bug is a rule that a node breaks. Each is planted between the decision code
// and the world, so that the product carries no switch for it.
type bug string

const (
	noBug                bug = ""
	promotesOutOfSync    bug = "promotes a replica that is not in sync"
	skipsLeaseWait       bug = "skips the lease wait"
	stopsWaitingEarly    bug = "stops waiting for a replica before its removal commits"
	restartKeepsItsPlace bug = "stays in sync across a restart"
	forgetsOpenProposal  bug = "takes an unknown outcome for a failure"
	sourceResumesOnTimer bug = "resumes a held slot on a timer"
)

func (b bug) distort(n *node, effects *failover.Effects) {
	if b == noBug {
		return
	}
	shard, _ := n.state.ShardOf(n.id)
	promote := topology.Promote{Shard: shard.ID, Revision: shard.Revision, Node: n.id, Boot: n.boot, Grounds: topology.InSync, History: n.data.history}
	switch {
	case b == promotesOutOfSync && effects.Role.Duty == failover.Follow && !n.byID[shard.Primary].up:
		promote.Grounds = topology.LossAccepted
		n.commit(promote)
	case b == skipsLeaseWait && effects.Role.Duty == failover.Idle && n.role.Duty == failover.Follow:
		n.propose(n, promote, func(bool) {})
	case b == stopsWaitingEarly:
		if entry, ok := effects.Propose.(topology.SetInSync); ok && len(entry.InSync) < len(shard.InSync) {
			effects.Role.LeaseUntil = failover.Forever
			effects.Role.WaitFor = slices.DeleteFunc(effects.Role.WaitFor, func(id topology.NodeID) bool { return entry.InSync[id] == 0 })
		}
	}
}

func TestPlantedBugsAreCaught(t *testing.T) {
	const maxSeeds = 1000
	for _, planted := range []bug{
		promotesOutOfSync, skipsLeaseWait, stopsWaitingEarly, restartKeepsItsPlace, forgetsOpenProposal, sourceResumesOnTimer,
	} {
		t.Run(string(planted), func(t *testing.T) {
			if planted == forgetsOpenProposal && testing.Short() {
				t.Skip("takes hundreds of seeds")
			}
			t.Parallel()
			for seed := range uint64(maxSeeds) {
				if err := newWorld(seed, planted, nil).run(); errors.Is(err, errLost) || errors.Is(err, errTwoPrimaries) {
					t.Logf("seed %d: %v", seed, err)
					return
				}
			}
			t.Errorf("not caught in %d seeds", maxSeeds)
		})
	}
}
