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

func TestForeseenKeyIsForgottenBeforeItsBufferIsReused(t *testing.T) {
	f, buffer := newFixture(t), []byte("one")
	tx := f.NewTx()
	tx.Foresee([][]byte{[]byte("other"), buffer})
	if tx.locate(buffer) != locate(buffer) || tx.locate(buffer[:2]) != locate(buffer[:2]) {
		t.Error("a foreseen key, or its start, is located wrongly")
	}
	tx.Foresee(nil)
	if copy(buffer, "two"); tx.locate(buffer) != locate(buffer) {
		t.Error("a new key took the place of an old one")
	}
}
