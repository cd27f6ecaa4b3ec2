package keyspace

import "testing"

func TestLaneOpensAgainThoughItsHolderNeverLeaves(t *testing.T) {
	f, key := newFixture(t), []byte("hot")
	stuck, next := f.NewTx(), f.NewTx()
	stuck.EnterLane(key)
	next.EnterLane(key)
	// Both leave, one of them late, and the lane must still count right.
	stuck.LeaveLane()
	next.LeaveLane()
	for range 3 {
		next.EnterLane(key)
		next.LeaveLane()
	}
	lane := f.lanes[locate(key).hash%laneCount].Load()
	f.eventually("the lane to be free", func() bool { return len(lane.occupied) == 0 })
}
