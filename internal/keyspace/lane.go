package keyspace

import "time"

const (
	laneCount = 1024
	// laneLimit is how long a client that has come to wait for something else can
	// keep others out of its lane.
	laneLimit = time.Millisecond
)

// lane lines up the clients that each have a run of commands for one key. Left to
// the slot's lock they would take turns command by command, and spend more on
// moving the value between cores than on the work. A lane only saves time: it
// guards nothing, and single commands pass it by.
type lane struct {
	// occupied holds a token for as long as limit runs. Whoever ends limit takes it out.
	occupied chan struct{}
	limit    *time.Timer
}

func newLane() *lane {
	l := &lane{occupied: make(chan struct{}, 1)}
	l.limit = time.AfterFunc(time.Hour, func() { <-l.occupied })
	l.limit.Stop()
	return l
}

// EnterLane waits for the runs on key that began earlier. The transaction must be idle.
func (tx *Tx) EnterLane(key []byte) {
	cell := &tx.ks.lanes[tx.locate(key).hash%laneCount]
	if cell.Load() == nil {
		cell.CompareAndSwap(nil, newLane())
	}
	tx.lane = cell.Load()
	tx.lane.occupied <- struct{}{}
	tx.lane.limit.Reset(laneLimit)
}

// LeaveLane lets the next run begin. Past the limit it may end another client's
// turn early, which does no harm.
func (tx *Tx) LeaveLane() {
	if l := tx.lane; l != nil {
		if tx.lane = nil; l.limit.Stop() {
			<-l.occupied
		}
	}
}
