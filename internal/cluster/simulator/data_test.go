package simulator

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/slots"
)

// version is a slot's contents: a write on top of an earlier version. The empty
// slot is nil.
type version struct {
	parent *version
	writes int
	// loggedBy has a bit for each node that has had it in its log.
	loggedBy uint
	// givenUp is set if it was acknowledged, and its shard then went on without it.
	givenUp bool
}

func (v *version) next() *version {
	if v == nil {
		return &version{writes: 1}
	}
	return &version{parent: v, writes: v.writes + 1}
}

func (v *version) includes(old *version) bool {
	for v != nil && old != nil && v.writes > old.writes {
		v = v.parent
	}
	return old == nil || v == old
}

// sharedWith returns the newest version that both include.
func (v *version) sharedWith(other *version) *version {
	for !other.includes(v) {
		v = v.parent
	}
	return v
}

type contents [slotCount]*version

// change is an entry of a change log, with all the data as it is afterwards.
type change struct {
	contents
	staged [slotCount]stage
	// broughtBy is the attempt that last brought each slot, for the checker.
	broughtBy         [slotCount]attempt
	keys              looseKeys
	history, previous string
}

// changeLog is a copy of the data, in memory or in files. Its offsets count changes. An
// entry is never overwritten, so that copies can share memory.
type changeLog []change

func (l changeLog) last() (latest change) {
	if len(l) > 0 {
		latest = l[len(l)-1]
	}
	return latest
}

// continues is the test for a partial resync. Like a node, it goes by ids and offsets.
func (l changeLog) continues(old changeLog) bool {
	return old.last().history != "" && len(old) <= len(l) && l[len(old)-1].history == old.last().history
}

// memory is a process's data and its log.
type memory struct {
	changes changeLog
	// applied is how many of the changes clients can see.
	applied int
	// emptied is set from a flush for a full sync until one succeeds.
	emptied bool
	// shift turns the number of changes into a log offset.
	shift int64
	// stuckUntil is the end of a long command that holds up the applier.
	stuckUntil time.Duration
	applying   bool
	// longWrite is the slot of a write that was admitted, and is still running.
	longWrite *slots.Slot
	// toldHistory is the primary's newest, for a planted bug.
	toldHistory string
}

// visible returns the data as far as it has been applied.
func (n *node) visible() change { return n.changes[:n.applied].last() }

func (n *node) contents() contents { return n.visible().contents }

func (n *node) logEnd() int64 { return int64(len(n.changes)) + n.shift }

func (n *node) position() failover.Position {
	last := n.changes.last()
	if n.bug == takesIDBeforeData && n.toldHistory != "" {
		last.history = n.toldHistory
	}
	return failover.Position{
		History: last.history, Previous: last.previous, Offset: int64(len(n.changes)),
		Complete: !n.emptied, HasKeys: n.contents() != contents{},
	}
}

// isSettled reports whether the data has stopped changing.
func (n *node) isSettled() bool { return n.applied == len(n.changes) && n.longWrite == nil }

// restartLog replaces the data, as a start or a full sync does.
func (n *node) restartLog(data changeLog) {
	origin := n.logEnd() + 1
	n.changes, n.applied, n.shift, n.toldHistory = data, len(data), origin-int64(len(data)), ""
	n.ledger.Files.Origin = origin
	n.noteLogged(data.last())
}

// appendOwn logs a change that this node has made, on top of the data that it can see.
func (n *node) appendOwn(edit func(*change)) {
	next := n.changes.last()
	visible := n.visible()
	next.contents, next.staged, next.keys = visible.contents, visible.staged, visible.keys
	edit(&next)
	n.changes, n.applied = append(n.changes, next), len(n.changes)+1
	n.noteLogged(next)
	n.writeFiles()
	n.feedReplicas()
}

// fork opens a history of this primary's own.
func (n *node) fork(prefix string) {
	id := prefix + fmt.Sprintf("%016x%016x", n.Uint64(), n.Uint64())
	n.changes, n.toldHistory = slices.Clip(n.changes), ""
	n.appendOwn(func(c *change) { c.history, c.previous = id, c.history })
}

func (n *node) bearsPrefix(prefix string) bool {
	return strings.HasPrefix(n.changes.last().history, prefix)
}

func (n *node) noteLogged(c change) {
	for _, v := range c.contents {
		for ; v != nil && v.loggedBy&(1<<n.index) == 0; v = v.parent {
			v.loggedBy |= 1 << n.index
		}
	}
}

// applySoon lets the applier catch up with the log.
func (n *node) applySoon() {
	if n.applying || n.applied == len(n.changes) {
		return
	}
	n.applying = true
	n.later(max(n.stuckUntil-n.now, n.upTo(2*ms)), func() {
		n.applying, n.applied = false, len(n.changes)
		n.acknowledgeToPrimary()
	})
}
