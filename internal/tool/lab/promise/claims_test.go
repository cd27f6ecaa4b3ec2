package promise

import (
	"testing"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

func TestClaimsThatCannotAllBeTrue(t *testing.T) {
	serves := func(node int, index int64) Claim {
		return Claim{Node: node, Index: index, Primary: true, SetSize: 1, Serves: []int{slot}}
	}
	emptied := Claim{Node: 1, Index: 5, Emptied: true}
	lists := func(index int64, nodes ...int) Claim {
		return Claim{Index: index, Primary: true, SetSize: len(nodes), InSync: nodes}
	}
	demands := func(index int64, size int, owns ...int) Claim {
		return Claim{Index: index, Primary: true, SetSize: size, MinReplicas: 1, Owns: owns}
	}
	// It falls between the first claim and the second.
	write := []*history.Op{{Action: history.Create, Outcome: loadgen.Done, Sent: 13, Answered: 17}}
	for name, test := range map[string]struct {
		claims []Claim
		ops    []*history.Op
		want   history.Kind
	}{
		"a failover and back":        {claims: []Claim{serves(0, 5), serves(1, 6), serves(0, 7)}},
		"a deposed primary serves":   {claims: []Claim{serves(0, 5), serves(1, 6), serves(0, 5)}, want: history.TwoOwners},
		"emptied once out of sync":   {claims: []Claim{emptied, lists(5, 0)}},
		"emptied, and in sync again": {claims: []Claim{emptied, lists(6, 0, 1)}},
		"emptied while in sync":      {claims: []Claim{emptied, lists(5, 0, 1)}, want: history.EmptyInSync},
		"enough copies":              {claims: []Claim{demands(5, 2), demands(5, 2)}, ops: write},
		"enough, for all we know":    {claims: []Claim{demands(5, 1), demands(7, 1)}, ops: write},
		"too few, and no write":      {claims: []Claim{demands(5, 1), demands(5, 1)}},
		"too few":                    {claims: []Claim{demands(5, 1), demands(5, 1), demands(5, 1)}, ops: write, want: history.TooFewCopies},
		"a move to enough copies":    {claims: []Claim{demands(5, 2), demands(6, 2, slot)}},
		"a move to too few":          {claims: []Claim{demands(5, 1), demands(6, 1, slot)}, want: history.WeakenedByMove},
	} {
		var c Claims
		for i, claim := range test.claims {
			claim.Asked, claim.Answered = time.Duration(10*i+10), time.Duration(10*i+11)
			c.Add(claim)
		}
		c.CheckCopies(test.ops, func(int) bool { return true })
		if test.want == "" && len(c.Findings) > 0 || test.want != "" && (len(c.Findings) != 1 || !c.Findings.Has(test.want)) {
			t.Errorf("%s: found %+v", name, c.Findings)
		}
	}
}

func TestASlowAnswerIsNoSecondOwner(t *testing.T) {
	var c Claims
	c.Add(Claim{Node: 1, Index: 6, Asked: 20, Answered: 21, Serves: []int{slot}})
	c.Add(Claim{Node: 0, Index: 5, Asked: 10, Answered: 30, Serves: []int{slot}})
	if len(c.Findings) > 0 {
		t.Errorf("found %+v", c.Findings)
	}
}
