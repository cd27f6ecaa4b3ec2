package streamcmd

import (
	"cmp"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// This file has the CLAIM option of XREADGROUP. Pending entries are kept by id, not by time,
// so each call walks the group's whole pending list.

// A blocked reader looks for idle entries again after a delay within these bounds.
const minClaimDelay, maxClaimDelay = 10 * time.Millisecond, time.Minute

// idleEntry is a pending entry as it was before it was claimed.
type idleEntry struct {
	id                     value.StreamID
	idleMillis, deliveries int64
}

// claimIdlest gives the consumer the entries that have been idle longest, if that is long enough.
func (r *readRequest) claimIdlest(m *member, stream *value.Stream) (idlest []idleEntry) {
	c, now := m.call, m.call.Tx.NowMillis()
	keepIdlest := func() {
		slices.SortFunc(idlest, func(a, b idleEntry) int {
			c.Pacer.Step()
			return cmp.Or(cmp.Compare(b.idleMillis, a.idleMillis), cmp.Compare(a.id.Millis, b.id.Millis), cmp.Compare(a.id.Seq, b.id.Seq))
		})
		idlest = idlest[:min(int64(len(idlest)), r.count)]
	}
	for p := range stream.AllPending(m.group).All() {
		c.Pacer.Step()
		idleMillis := max(0, now-p.At)
		if idleMillis < r.minIdleMillis {
			r.untilIdleMillis = min(r.untilIdleMillis, r.minIdleMillis-idleMillis)
			continue
		}
		c.Pacer.Steps(pendingSteps)
		if _, exists := stream.Find(p.ID); exists {
			idlest = append(idlest, idleEntry{p.ID, idleMillis, p.Count})
		}
		if int64(len(idlest)/2) > r.count {
			keepIdlest()
		}
	}
	keepIdlest()
	for _, entry := range idlest {
		delivery := value.Delivery{At: now, Count: entry.deliveries + 1}
		m.take(stream, entry.id, delivery)
		m.logDelivery(entry.id, delivery)
		c.Pacer.Steps(pendingSteps)
	}
	return idlest
}

func (r *readRequest) claimDelay() time.Duration {
	return max(minClaimDelay, time.Duration(min(r.untilIdleMillis, maxClaimDelay.Milliseconds()))*time.Millisecond)
}

// replyWithDeliveries follows each entry with its idle time and its earlier deliveries, which are 0 for a new one.
func replyWithDeliveries(c *command.Call, v *value.Value, claimed []idleEntry, unread command.Span) {
	write := func(w *resp.Writer, v value.Value) (err error) {
		writeOne := func(entry value.StreamEntry, before idleEntry) {
			w.Array(4)
			err = writeIDAndFields(w, entry)
			w.Int(before.idleMillis)
			w.Int(before.deliveries)
		}
		w.Array(len(claimed) + unread.Len())
		for i := 0; i < len(claimed) && err == nil; i++ {
			position, _ := v.Stream().Find(claimed[i].id)
			writeOne(v.Stream().At(position), claimed[i])
		}
		for entry := range v.Stream().Range(unread.From, unread.To, false) {
			if err != nil {
				break
			}
			writeOne(entry, idleEntry{})
		}
		return err
	}
	if len(claimed) == 0 && command.IsSmallReply(unread.Len(), 0) && command.IsSmallReply(0, v.RangeBytes(unread.From, unread.To)) {
		_ = write(c.Out, *v) // only a deferred reply can fail
	} else {
		c.StreamOwned(v.Clone(), write)
	}
}
