package budget

import (
	"testing"
	"time"
)

const mb = 1 << 20

func TestTheSharesOfAnyLimitAreInOrder(t *testing.T) {
	for limit := int64(8 * mb); limit < 1<<42; limit += limit / 3 {
		calm := Divide(limit, Use{})
		for _, runtime := range []int64{0, limit / 4, 2 * limit} {
			p := Divide(limit, Use{DataBytes: calm.DefaultDataBytes, ArenaBytes: calm.CeilingBytes, RuntimeBytes: runtime})
			order := []int64{0, p.DefaultDataBytes - 1, p.MaxDataBytes, p.PeakDataBytes, p.ReplicaDataBytes, calm.CeilingBytes, p.StartBytes, p.UsableBytes, limit}
			for i := range order[1:] {
				if order[i] >= order[i+1] || p.MaxDataBytes >= p.CeilingBytes || p.ScratchBytes <= 0 {
					t.Fatalf("with a runtime of %d: %+v", runtime, p)
				}
			}
			if p.ReplicaDataBytes != calm.ReplicaDataBytes {
				t.Errorf("what a replica takes depends on the moment: %+v", p)
			}
			if runtime <= limit/4 && p.CeilingBytes+runtime > p.UsableBytes {
				t.Errorf("the arena leaves no room for a runtime of %d: %+v", runtime, p)
			}
		}
	}
}

func TestMaxmemoryIsReplacedOrCappedOnlyUnderALimit(t *testing.T) {
	for _, c := range []struct{ limit, maxMemory, want int64 }{
		{0, 0, Unlimited}, {0, 500 * mb, 500 * mb},
		{256 * mb, 0, 150 * mb}, {256 * mb, 160 * mb, 160 * mb}, {256 * mb, 500 * mb, 175 * mb},
	} {
		if plan := Divide(c.limit, Use{}); plan.DataBytes(c.maxMemory) != c.want {
			t.Errorf("%+v: got %d", c, plan.DataBytes(c.maxMemory))
		}
	}
}

func TestTheHeapIsShrunkOnlyWhenThatPays(t *testing.T) {
	for name, c := range map[string]struct {
		settledMB, settledHeldMB, residentMB, heldMB, goalMB int64
		after                                                time.Duration
		collected, urgent, want                              bool
	}{
		"a small heap":                 {settledMB: 10, residentMB: 25, after: time.Hour},
		"after a burst":                {settledMB: 10, residentMB: 200, after: 3 * time.Second, want: true},
		"straight after the last time": {settledMB: 10, residentMB: 200, after: time.Second},
		"over budget":                  {settledMB: 10, residentMB: 200, after: time.Second, urgent: true, want: true},
		"under steady load":            {settledMB: 10, residentMB: 200, goalMB: 180, after: time.Hour, collected: true},
		"light load after a burst":     {settledMB: 10, residentMB: 200, goalMB: 8, after: 3 * time.Second, collected: true, want: true},
		"clients that stay":            {settledMB: 400, settledHeldMB: 300, residentMB: 400, heldMB: 300, after: 3 * time.Second},
		"clients that have left":       {settledMB: 400, settledHeldMB: 300, residentMB: 400, after: 3 * time.Second, want: true},
		"garbage with no sign of it":   {settledMB: 400, residentMB: 400, after: 11 * time.Second, want: true},
	} {
		var s Shrinker
		start := time.Now()
		s.settle(Runtime{ResidentBytes: c.settledMB * mb}, c.settledHeldMB*mb, start, start)
		now := Runtime{ResidentBytes: c.residentMB * mb, GoalBytes: c.goalMB * mb}
		if c.collected {
			now.Collections++
		}
		if got := s.isDue(now, c.heldMB*mb, c.urgent, start.Add(c.after)); got != c.want {
			t.Errorf("%s: due = %v", name, got)
		}
	}
}
