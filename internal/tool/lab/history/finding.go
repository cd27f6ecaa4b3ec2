package history

import (
	"slices"
	"time"
)

// Kind is the rule that a finding breaks.
type Kind string

// The kinds of finding. The lab's reference explains each.
const (
	Crash           Kind = "crash"
	TwoOwners       Kind = "two-owners"
	LostWrite       Kind = "lost-write"
	CameBack        Kind = "came-back"
	AppliedTwice    Kind = "applied-twice"
	RefusedApplied  Kind = "refused-but-applied"
	NotWhole        Kind = "not-whole"
	OutOfOrder      Kind = "out-of-order"
	NotLinearizable Kind = "not-linearizable"
	TooFewCopies    Kind = "too-few-copies"
	WeakenedByMove  Kind = "weakened-by-move"
	EmptyInSync     Kind = "in-sync-without-data"
	ReplicaDiffers  Kind = "replica-differs"
	GlobalMissing   Kind = "global-missing"
	NotServed       Kind = "not-served"
	RedirectLoop    Kind = "redirect-loop"
	StatusSilent    Kind = "status-silent"
	NotRecovered    Kind = "not-recovered"
	UnreportedLoss  Kind = "unreported-loss"
	BadShutdown     Kind = "bad-shutdown"
	UnexpectedError Kind = "unexpected-error"
	ClientFailed    Kind = "client-failed"
)

// byWeight has causes before the kinds that often follow from them.
var byWeight = []Kind{
	Crash, TwoOwners, LostWrite, CameBack, AppliedTwice, RefusedApplied, NotWhole, OutOfOrder, NotLinearizable, WeakenedByMove,
	TooFewCopies, EmptyInSync, ReplicaDiffers, GlobalMissing, NotServed, RedirectLoop, StatusSilent, NotRecovered, UnreportedLoss, BadShutdown, UnexpectedError,
	ClientFailed,
}

// maxProof bounds the operations that one finding quotes.
const maxProof = 4

// Finding is a broken rule, with the first case of it.
type Finding struct {
	Kind Kind   `json:"kind"`
	Text string `json:"text"`
	// Cases is how often the rule was broken.
	Cases int `json:"cases"`
	// From and Until are the time of the first case.
	From  time.Duration `json:"from_ns"`
	Until time.Duration `json:"until_ns"`
	Proof []Op          `json:"proof,omitempty"` // from the first few cases
}

// Findings has at most one finding of each kind, the gravest first.
type Findings []Finding

// Add records a case. If it has no time, it takes that of its first operation.
func (f *Findings) Add(found Finding) {
	if len(found.Proof) > 0 && found.Until == 0 {
		found.From, found.Until = found.Proof[0].Sent, found.Proof[0].Answered
	}
	found.Cases = max(found.Cases, 1)
	i, known := slices.BinarySearchFunc(*f, found, func(a, b Finding) int {
		return slices.Index(byWeight, a.Kind) - slices.Index(byWeight, b.Kind)
	})
	if !known {
		*f = slices.Insert(*f, i, found)
		return
	}
	first := &(*f)[i]
	first.Cases += found.Cases
	if len(first.Proof)+len(found.Proof) <= maxProof {
		first.Proof = append(first.Proof, found.Proof...)
	}
}

// Has reports whether a rule was broken.
func (f Findings) Has(kind Kind) bool {
	return slices.ContainsFunc(f, func(found Finding) bool { return found.Kind == kind })
}
