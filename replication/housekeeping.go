package replication

import (
	"context"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
)

// cutPatience is how long housekeeping looks for a gap between long commands.
const cutPatience = 100 * time.Millisecond

// keepHouse does what depends on time passing.
func (n *Node) keepHouse() {
	lastRead := time.Now()
	for tick.Next(n.ctx.Done(), tick.Chores) {
		s, state := n.settings.Load(), n.log.state()
		n.gate.expire(s.Timeout)
		n.update(func() { // good replicas turn bad by silence alone
			n.pingLocked(s.PingPeriod)
			if state.strayed && !s.Writable && n.linkUpLocked() && n.log.state().strayed {
				n.upstream.hangUp(errStrayed)
			}
		})
		n.log.trim() // an acknowledgement may have freed a big change
		leads := n.gate.leads()
		if state.readers > 0 || !state.enabled || state.mustLog || !leads || n.gate.requiresReplicas() {
			lastRead = time.Now()
		}
		if leads && state.mustLog && !state.enabled || s.BacklogTTL > 0 && time.Since(lastRead) > s.BacklogTTL {
			n.adjustLogging()
		}
	}
}

func (n *Node) pingLocked(period time.Duration) {
	if len(n.links) == 0 {
		n.lastPing = time.Now()
	} else if n.primary && n.pauses.Load() == 0 && time.Since(n.lastPing) >= period {
		n.lastPing = time.Now()
		n.log.appendControl("PING")
	}
}

// adjustLogging turns the log on or off. It gives up, until the next period, if the cut
// takes long to find.
func (n *Node) adjustLogging() {
	ctx, cancel := context.WithTimeout(n.ctx, cutPatience)
	defer cancel()
	atCut := func() {
		// An unlogged write has no offset, so its reply would wait for nobody.
		if !n.gate.requiresReplicas() || !n.log.Enabled() {
			n.log.adjustLogging()
		}
	}
	if snapshot, err := n.store.Freeze(ctx, false, atCut); err == nil {
		snapshot.Release()
	}
}
