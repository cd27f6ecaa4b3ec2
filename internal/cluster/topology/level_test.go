package topology

import (
	"bytes"
	"strings"
	"testing"
)

func raised(t testing.TB, s *State) *State {
	ready := map[NodeID]Boot{}
	for id, node := range s.Nodes {
		ready[id] = node.Boot
	}
	return apply(t, s, RaiseLevel{Level: Level2, Ready: ready})
}

func wantRefusal(t *testing.T, s *State, entry Entry, cause string) {
	t.Helper()
	if _, err := s.Apply(s.Index+1, entry); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("%T%+v: got %v, want %q", entry, entry, err, cause)
	}
}

func TestTheLevelRisesOnlyForTheRunsThatAreReady(t *testing.T) {
	s := sample(t)
	wantRefusal(t, s, RaiseLevel{Level2, map[NodeID]Boot{"a": 1, "b": 1, "c": 1}}, "node d has not said")
	wantRefusal(t, apply(t, s, Announce{Node: "c", Boot: 2}), RaiseLevel{Level2, map[NodeID]Boot{"a": 1, "b": 1, "c": 1, "d": 1}}, "node c has not said")

	s = raised(t, s)
	wantRefusal(t, s, Revise{"A", 1}, "changed since revision 1")
	wantRefusal(t, s, Join{Node: newNode("e")}, "upgrade that node")
	if encoded := apply(t, s, Join{Node: newNode("e"), Level: Level2}).Encode(); !bytes.HasPrefix(encoded, []byte(`{"Version":2,`)) {
		t.Errorf("an older build would take %.40s", encoded)
	}
}
