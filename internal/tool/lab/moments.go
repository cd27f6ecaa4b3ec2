package lab

import (
	"context"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
)

// moment reports whether a node is at some moment. since is when the last fault or act began.
type moment func(run *runState, s *sample, since time.Duration) bool

// bigLag is the default size of the backlog.
const bigLag = 1 << 20

var moments = map[string]moment{
	"loading":   func(r *runState, s *sample, _ time.Duration) bool { return s.loading || r.emptied },
	"sync":      func(_ *runState, s *sample, _ time.Duration) bool { return s.syncing },
	"catch-up":  func(_ *runState, s *sample, _ time.Duration) bool { return s.linkUp && !s.isInSync() },
	"in-sync":   func(r *runState, s *sample, since time.Duration) bool { return !s.primary && r.inSyncAt > since },
	"shrink":    func(_ *runState, s *sample, _ time.Duration) bool { return s.primary && s.setSize < len(s.health) },
	"promotion": func(r *runState, s *sample, since time.Duration) bool { return s.primary && r.promotedAt > since },
	"lag":       func(_ *runState, s *sample, _ time.Duration) bool { return s.lag > bigLag },
	"rewrite":   func(_ *runState, s *sample, _ time.Duration) bool { return s.rewriting },
}

// awaitMoment has the shard's nodes sampled as fast as they answer, until one of them is at the moment.
func (e *experiment) awaitMoment(ctx context.Context, a *act) error {
	members, began := e.membersOf(a.number), e.elapsed()
	ctx, cancel := e.within(ctx, momentTimeouts*e.nodeTimeout())
	defer cancel()
	for tick.Sleep(ctx, time.Millisecond) {
		found := -1
		e.update(func() {
			e.hurryLocked(members)
			found = slices.IndexFunc(members, func(node int) bool {
				run := &e.nodes[node].run
				return run.latest != nil && run.latest.answered > began && moments[a.words[0]](run, run.latest, e.changedAt)
			})
		})
		if found >= 0 {
			e.lastNamed = members[found : found+1]
			e.mark(a, e.describeNodes(e.lastNamed))
			return nil
		}
	}
	return skip("that moment did not come")
}

// momentTimeouts is how many node timeouts a moment is waited for.
const momentTimeouts = 3
