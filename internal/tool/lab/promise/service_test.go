package promise

import (
	"testing"
	"time"
)

// sound is a shard of nodes 0 and 1, and three more voters.
func sound() Situation {
	member, spare := Node{Up: true, Proved: true}, Node{Shard: -1, Up: true}
	return Situation{
		NodeTimeout: time.Second, Nodes: []Node{member, member, spare, spare, spare}, Voters: [][]int{{0, 1, 2, 3, 4}},
		Cut: map[Link]bool{}, Delay: map[Link]time.Duration{},
	}
}

func (s *Situation) down(nodes ...int) {
	for _, node := range nodes {
		s.Nodes[node].Up, s.Nodes[node].Proved = false, false
	}
}

func (s *Situation) cut(node int, others ...int) {
	for _, other := range others {
		s.Cut[Link{node, other}] = true
	}
}

func (s *Situation) unproved() { s.Nodes[0].Proved, s.Nodes[1].Proved = false, false }

func (s *Situation) demandReplica() { s.Nodes[0].MinReplicas, s.Nodes[1].MinReplicas = 1, 1 }

func TestWhenAShardMustServe(t *testing.T) {
	for name, test := range map[string]struct {
		faults func(s *Situation)
		want   bool
	}{
		"no fault":                       {func(*Situation) {}, true},
		"a primary and a voter down":     {func(s *Situation) { s.down(0, 2) }, true},
		"no majority":                    {func(s *Situation) { s.down(0, 2, 3) }, false},
		"one list of voters has none":    {func(s *Situation) { s.down(0); s.Voters = append(s.Voters, []int{0, 1, -1}) }, false},
		"cut from one voter":             {func(s *Situation) { s.down(0); s.cut(1, 2) }, true},
		"in reach of one peer":           {func(s *Situation) { s.down(0); s.cut(1, 2, 3) }, true},
		"in reach of nobody":             {func(s *Situation) { s.down(0); s.cut(1, 2, 3, 4) }, false},
		"voters that cannot elect":       {func(s *Situation) { s.down(0); s.cut(2, 3, 4); s.cut(3, 4) }, false},
		"only the heir declines":         {func(s *Situation) { s.down(0); s.Nodes[1].Declines = true }, false},
		"no proof, and a member away":    {func(s *Situation) { s.down(0); s.unproved() }, false},
		"no proof, but all report":       {(*Situation).unproved, true},
		"no proof, and a member is new":  {func(s *Situation) { s.unproved(); s.Nodes[0].Blank = true }, false},
		"a proof beside a new member":    {func(s *Situation) { s.Nodes[0] = Node{Up: true, Blank: true} }, true},
		"the copies that it demands":     {(*Situation).demandReplica, true},
		"fewer copies than it demands":   {func(s *Situation) { s.demandReplica(); s.down(1) }, false},
		"a replica behind a slow link":   {func(s *Situation) { s.Delay[Link{1, 0}] = time.Second }, true},
		"and that replica is demanded":   {func(s *Situation) { s.demandReplica(); s.Delay[Link{1, 0}] = time.Second }, false},
		"slow disks under a live heir":   {func(s *Situation) { s.down(0); s.Nodes[1].SyncDelay = time.Second }, true},
		"the only proved copy is frozen": {func(s *Situation) { s.Nodes[0].Up, s.Nodes[1].Proved = false, false }, false},
	} {
		s := sound()
		test.faults(&s)
		if _, owed := s.Owed(0); owed != test.want {
			t.Errorf("%s: owed is %v", name, owed)
		}
	}
}

func TestTheBoundGrowsOnlyWithSlowDisksAndLinks(t *testing.T) {
	s := sound()
	s.down(0)
	if got := s.Bound(); got != 5*time.Second {
		t.Errorf("the bound is %v", got)
	}
	s.Nodes[1].SyncDelay, s.Delay[Link{1, 2}] = 100*time.Millisecond, 50*time.Millisecond
	if got := s.Bound(); got != 9*time.Second {
		t.Errorf("with delays, the bound is %v", got)
	}
}
