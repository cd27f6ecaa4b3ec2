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
	noBug                       bug = ""
	promotesOutOfSync           bug = "promotes a replica that is not in sync"
	skipsLeaseWait              bug = "skips the lease wait"
	stopsWaitingEarly           bug = "stops waiting for a replica before its removal commits"
	restartKeepsItsPlace        bug = "stays in sync across a restart"
	forgetsOpenProposal         bug = "takes an unknown outcome for a failure"
	syncsAListedReplica         bug = "gives an in-sync replica a full sync"
	acknowledgesBeforeItsFiles  bug = "acknowledges what its files lack"
	takesIDBeforeData           bug = "takes a history's id before it has the data"
	doesNotWaitForAbsentNodes   bug = "goes on without hearing of every copy"
	setsNothingAside            bug = "follows without setting better data aside"
	trustsAnyFiles              bug = "takes unsynced files for complete"
	trustsOlderFiles            bug = "takes older files for those that it vouched for"
	countsCopiesOnlyAtAdmission bug = "lets writes in flight go with too few copies"
	opensTheGateOnAFullDisk     bug = "acknowledges writes that a full disk did not take"
	leadsBeforeItHasApplied     bug = "leads before it has applied its log"
	waitsDespiteAProof          bug = "waits for absent nodes although its copy is complete"
	hidesItsSickness            bug = "stays the primary with a full disk"
	sourceResumesOnTimer        bug = "resumes a held slot on a timer"
	takesSilenceForARefusal     bug = "takes a MIGRATE with no reply for a refused one"
	publishesAPartialCopy       bug = "publishes a slot that its data has only in part"
)

// caughtAs lists what each bug must be reported as.
var caughtAs = map[bug][]error{
	promotesOutOfSync:           {errNotHeld},
	skipsLeaseWait:              {errTwoPrimaries},
	stopsWaitingEarly:           {errNotHeld, errTwoPrimaries},
	restartKeepsItsPlace:        {errNotHeld, errLost},
	forgetsOpenProposal:         {errNotHeld, errTwoPrimaries},
	syncsAListedReplica:         {errNotHeld},
	acknowledgesBeforeItsFiles:  {errNotHeld},
	takesIDBeforeData:           {errNotHeld, errWorseCopy, errDestroyed},
	doesNotWaitForAbsentNodes:   {errWorseCopy},
	setsNothingAside:            {errDestroyed},
	trustsAnyFiles:              {errNotHeld},
	trustsOlderFiles:            {errNotHeld},
	countsCopiesOnlyAtAdmission: {errTooFewCopies},
	opensTheGateOnAFullDisk:     {errNotHeld},
	leadsBeforeItHasApplied:     {errNotHeld, errLost},
	waitsDespiteAProof:          {errUnavailable},
	hidesItsSickness:            {errUnavailable},
	sourceResumesOnTimer:        {errNotHeld, errLost, errTwoPrimaries},
	takesSilenceForARefusal:     {errTwoAuthorities},
	publishesAPartialCopy:       {errHalfBuilt},
}

// mislead changes what the decision code is told.
func (b bug) mislead(seen *failover.Observation) {
	switch b { //nolint:exhaustive // the other bugs are planted elsewhere
	case setsNothingAside:
		seen.SetAside = true
	case leadsBeforeItHasApplied:
		seen.Settled = true
	case hidesItsSickness:
		seen.DiskFault, seen.Held = "", seen.Position.Offset
	}
}

// distort changes what it has decided.
func (b bug) distort(n *node, effects *failover.Effects) {
	if b == noBug {
		return
	}
	shard, _ := n.state.ShardOf(n.id)
	promote := topology.Promote{Shard: shard.ID, Revision: shard.Revision, Node: n.id, Boot: n.boot, Grounds: topology.InSync}
	proposed, _ := effects.Propose.(topology.Promote)
	switch {
	case b == promotesOutOfSync && effects.Role.Duty == failover.Follow && !n.byID[shard.Primary].up:
		promote.Grounds = topology.Proved
		n.commit(promote)
	case b == skipsLeaseWait && effects.Role.Duty == failover.Idle && n.role.Duty == failover.Follow:
		n.propose(n, promote, func(bool) {})
	case b == doesNotWaitForAbsentNodes && shard.Primary == n.id && effects.Role.Duty == failover.Idle && n.now-n.startedAt > nodeTimeout:
		promote.Grounds = topology.MostData
		n.commit(promote)
	case b == waitsDespiteAProof && proposed.Grounds == topology.Proved && slices.ContainsFunc(n.nodes, func(other *node) bool { return !other.up }):
		effects.Propose = topology.Barrier{}
	case b == stopsWaitingEarly:
		if entry, ok := effects.Propose.(topology.SetInSync); ok && len(entry.InSync) < len(shard.InSync) {
			effects.Role.LeaseUntil = failover.Forever
			effects.Role.WaitFor = slices.DeleteFunc(effects.Role.WaitFor, func(id topology.NodeID) bool { return entry.InSync[id] == 0 })
		}
	}
}

func TestPlantedBugsAreCaught(t *testing.T) {
	if testing.Short() {
		t.Skip("takes thousands of seeds")
	}
	const maxSeeds = 3000
	for planted, kinds := range caughtAs {
		t.Run(string(planted), func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(maxSeeds) {
				err := newWorld(seed, planted, nil).run()
				if slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
					t.Logf("seed %d: %v", seed, err)
					return
				}
			}
			t.Errorf("not caught in %d seeds", maxSeeds)
		})
	}
}
