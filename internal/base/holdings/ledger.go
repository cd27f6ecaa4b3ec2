package holdings

import "slices"

// Reply describes replies that are about to be sent.
type Reply struct {
	// Tenure is the one in which they were computed.
	Tenure uint64
	// Offset is the end of the latest change that they made or saw.
	Offset int64
	// ReadOnly says that they made none.
	ReadOnly bool
	// Surveyed is Offset for the reads that name no keys, such as DBSIZE and SCAN. They go on
	// whatever the disk does, so that the data can still be rescued.
	Surveyed int64
}

// End returns the offset of the latest change that the replies depend on.
func (r Reply) End() int64 { return max(r.Offset, r.Surveyed) }

// Verdict is what becomes of a reply.
type Verdict int

const (
	// Hold means that it must wait, and be judged again after the next change.
	Hold Verdict = iota
	// Release means that it may leave.
	Release
	// Deposed means that it can never leave, since its tenure has ended.
	Deposed
	// DiskFailed means that it waits for files which take no more.
	DiskFailed
)

// Replicas says whom a primary's replies wait for.
type Replicas struct {
	// Required are the node ids of those that must hold a change.
	Required []string
	// TooFew is set while the in-sync set has fewer replicas than the user demands.
	TooFew bool
}

// Ledger is all that a verdict depends on, apart from the lease. After changing its
// fields or calling a method that changes it, call Settle before the next Judge.
type Ledger struct {
	Files Files
	// Room is the offset beyond which writers wait for the log's buffer.
	Room int64

	tenure   uint64
	replicas Replicas
	// inCluster is set by Require. A lone server shows unwritten changes, as Redis does.
	inCluster bool
	held      map[string]int64 // by node id, in this tenure
	// replicated is how much all required replicas hold. It stops when the tenure ends.
	replicated int64
	// copied is how much of that had as many copies as the user demands.
	copied int64
	// inherited is the end of the log at the promotion. Any reply may have seen
	// changes up to there, so none leaves until they are safe.
	inherited int64
}

// NewLedger returns the ledger of a node that has no files and does not lead.
func NewLedger() Ledger {
	return Ledger{
		Files: Files{Written: Unlimited}, Room: Unlimited,
		tenure: 1, held: map[string]int64{}, replicated: Nothing, copied: Nothing,
	}
}

// Leads reports whether a tenure is that of a primary.
func Leads(tenure uint64) bool { return tenure%2 == 0 }

// Tenure numbers the node's present role.
func (l *Ledger) Tenure() uint64 { return l.tenure }

// Promote begins a tenure as the primary, with a log that ends at logEnd.
func (l *Ledger) Promote(logEnd int64) {
	clear(l.held)
	l.tenure++
	l.replicated, l.copied, l.inherited = Nothing, Nothing, logEnd
}

// Depose ends the tenure as the primary. What is safe at this moment can still
// leave, so that a planned handover costs no client its connection.
func (l *Ledger) Depose(logEnd int64, leased bool) {
	if !leased {
		logEnd = Nothing
	}
	l.tenure++
	l.replicated, l.copied = min(l.replicated, logEnd), min(l.copied, logEnd)
}

// Require sets the replicas. Changes up to logEnd that needed none stay released.
func (l *Ledger) Require(replicas Replicas, logEnd int64) {
	l.inCluster = true
	l.replicas = Replicas{Required: append(l.replicas.Required[:0], replicas.Required...), TooFew: replicas.TooFew}
	l.replicated, l.copied = min(l.replicated, logEnd), min(l.copied, logEnd)
}

// Requires reports whether replies wait for a replica.
func (l *Ledger) Requires(nodeID string) bool { return slices.Contains(l.replicas.Required, nodeID) }

// RequiresAny reports whether replies wait for any replica.
func (l *Ledger) RequiresAny() bool { return len(l.replicas.Required) > 0 }

// Acknowledge records what a replica holds, unless its link is from an earlier tenure.
func (l *Ledger) Acknowledge(tenure uint64, nodeID string, offset int64) {
	if tenure == l.tenure {
		l.held[nodeID] = offset
	}
}

// LeastHeld returns the offset after which some required replica may still need the log.
func (l *Ledger) LeastHeld() int64 {
	least := int64(Unlimited)
	if Leads(l.tenure) {
		for _, id := range l.replicas.Required {
			least = min(least, l.held[id])
		}
	}
	return least
}

// Settle takes in the latest changes. It returns an offset up to which Judge releases
// every reply of this tenure, given the lease.
func (l *Ledger) Settle() (settled int64) {
	if !Leads(l.tenure) {
		return Unlimited
	}
	l.replicated = max(l.replicated, l.LeastHeld())
	if !l.replicas.TooFew {
		l.copied = l.replicated
	}
	if settled = min(l.copied, l.Room, l.Files.Safe()); settled < l.inherited {
		return Nothing
	}
	l.inherited = 0
	return settled
}

// Judge decides about a reply. Reads wait neither for files that are out of service nor
// for missing replicas to come back, so that they go on while writes cannot.
func (l *Ledger) Judge(r Reply, leased bool) Verdict {
	leads, needed := Leads(l.tenure), max(r.End(), l.inherited)
	onReplicas := needed <= l.copied || r.ReadOnly && needed <= l.replicated
	inFiles := needed <= l.Files.Safe() || r.ReadOnly && l.Files.areOutOfService() && !l.isOnNoDisk(r.Offset)
	switch {
	case !leads && r.Tenure == l.tenure:
		return Release // a replica's reads may be stale anyway
	case r.Tenure+1 < l.tenure, !leads && !onReplicas:
		return Deposed
	case !inFiles && l.Files.Failure != nil:
		return DiskFailed
	case inFiles && (!leads || leased && onReplicas && r.End() <= l.Room):
		return Release
	}
	return Hold
}

// isOnNoDisk reports whether a change of this node's own is in its memory and nowhere else. A
// read must not show it, since a crash would take it back.
func (l *Ledger) isOnNoDisk(offset int64) bool {
	return l.inCluster && !l.RequiresAny() && offset > max(l.Files.Safe(), l.Files.Origin, l.inherited)
}
