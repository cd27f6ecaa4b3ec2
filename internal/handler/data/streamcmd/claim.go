package streamcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/value"
)

// claim is one XCLAIM or XAUTOCLAIM.
type claim struct {
	member
	stream *value.Stream

	minIdleMillis int64
	// deliveredAt is the time to record, and deliveries the count, unless negative.
	deliveredAt, deliveries int64
	onlyIDs, force          bool
	lastID                  value.StreamID

	claimed, deleted []value.StreamID
}

func anyInt(c *command.Call, i int, what string) (int64, bool) {
	return c.IntIn(i, math.MinInt64, math.MaxInt64, "ERR Invalid "+what)
}

// consider claims an entry if it is idle enough, or forgets it if it is deleted.
func (cl *claim) consider(id value.StreamID) {
	c := cl.call
	c.Pacer.Steps(pendingSteps)
	p, pending := cl.stream.Pending(cl.group, id)
	switch _, exists := cl.stream.Find(id); {
	case !exists && pending:
		cl.stream.Acknowledge(cl.group, id)
		cl.deleted = append(cl.deleted, id)
		c.Tx.CountChange()
		logID(c.Effect("XACK", 3).Bytes(cl.key).Bytes(cl.group.Name), id)
		return
	case !exists, !pending && !cl.force, pending && cl.minIdleMillis > 0 && c.Tx.NowMillis()-p.At < cl.minIdleMillis:
		return
	case !pending:
		p.Count = 1
	}
	delivery := value.Delivery{At: cl.deliveredAt, Count: p.Count}
	if cl.deliveries >= 0 {
		delivery.Count = cl.deliveries
	} else if !cl.onlyIDs {
		delivery.Count++
	}
	cl.take(cl.stream, id, delivery)
	cl.logDelivery(id, delivery)
	cl.claimed = append(cl.claimed, id)
}

func (cl *claim) replyClaimed() {
	if cl.onlyIDs {
		replyIDs(cl.call, cl.claimed)
	} else {
		replyEntries(cl.call, (*value.Value)(cl.stream), cl.claimed)
	}
}

func (cl *claim) parseOptions(c *command.Call, first int) (ok bool) {
	now := c.Tx.NowMillis()
	cl.deliveredAt, ok = now, true
	for i := first; i < len(c.Args) && ok; i++ {
		switch hasValue := i+1 < len(c.Args); {
		case c.Is(i, "force"):
			cl.force = true
		case c.Is(i, "justid"):
			cl.onlyIDs = true
		case hasValue && c.Is(i, "idle"):
			i++
			cl.deliveredAt, ok = anyInt(c, i, "IDLE option argument for XCLAIM")
			cl.deliveredAt = now - cl.deliveredAt
		case hasValue && c.Is(i, "time"):
			i++
			cl.deliveredAt, ok = anyInt(c, i, "TIME option argument for XCLAIM")
		case hasValue && c.Is(i, "retrycount"):
			i++
			cl.deliveries, ok = anyInt(c, i, "RETRYCOUNT option argument for XCLAIM")
		case hasValue && c.Is(i, "lastid"):
			i++
			cl.lastID, ok = idArgument(c, i)
		default:
			c.Out.Error("ERR Unrecognized XCLAIM option " + quoted(c.Args[i]))
			return false
		}
	}
	// A replica keeps the primary's time even if its own clock is behind.
	if cl.deliveredAt < 0 || cl.deliveredAt > now && !c.Tx.Replays {
		cl.deliveredAt = now
	}
	return ok
}

func claimByID(c *command.Call) {
	const firstID = 5
	cl := claim{deliveries: -1}
	_, _, ok := readGroup(c)
	if ok {
		cl.minIdleMillis, ok = anyInt(c, 4, "min-idle-time argument for XCLAIM")
	}
	end := firstID
	for ; ok && end < len(c.Args); end++ {
		if _, isID := parseID(c.Args[end], 0); !isID {
			break
		}
		c.Pacer.Step()
	}
	if !ok || !cl.parseOptions(c, end) {
		return
	}
	cl.member, cl.stream = join(c, c.Args[1], c.Args[2], c.Args[3])
	if cl.group.LastID.Before(cl.lastID) {
		cl.group.LastID = cl.lastID
		cl.stream.UpdateGroup(cl.group)
		cl.logGroupPosition()
	}
	for _, text := range c.Args[firstID:end] {
		id, _ := parseID(text, 0)
		cl.consider(id)
	}
	cl.replyClaimed()
}

// XAUTOCLAIM looks at up to attemptsPerClaim pending entries for each that it may claim.
const (
	attemptsPerClaim = 10
	defaultClaims    = 100
	maxClaims        = math.MaxInt64 / 16
)

func (cl *claim) parseScan(c *command.Call) (start value.StreamID, count int64, ok bool) {
	count = defaultClaims
	if cl.minIdleMillis, ok = anyInt(c, 4, "min-idle-time argument for XAUTOCLAIM"); ok {
		start, ok = startEdge.parse(c, 5)
	}
	for i := 6; i < len(c.Args) && ok; i++ {
		switch {
		case c.Is(i, "count") && i+1 < len(c.Args):
			i++
			count, ok = c.IntIn(i, 1, maxClaims, "ERR COUNT must be > 0")
		case c.Is(i, "justid"):
			cl.onlyIDs = true
		default:
			c.Out.Error(command.ErrSyntax)
			ok = false
		}
	}
	return start, count, ok
}

func claimIdle(c *command.Call) {
	cl := claim{deliveries: -1, deliveredAt: c.Tx.NowMillis()}
	start, count, ok := cl.parseScan(c)
	if ok {
		_, _, ok = readGroup(c)
	}
	if !ok {
		return
	}
	cl.member, cl.stream = join(c, c.Args[1], c.Args[2], c.Args[3])
	next, more := cl.firstPending(start)
	for attempts := count * attemptsPerClaim; more && attempts > 0 && int64(len(cl.claimed)+len(cl.deleted)) < count; attempts-- {
		cl.consider(next)
		if next, more = next.Next(); more {
			next, more = cl.firstPending(next)
		}
	}
	c.Out.Array(3)
	writeID(c.Out, next)
	cl.replyClaimed()
	replyIDs(c, cl.deleted)
}

// firstPending returns the first pending id from start on, or 0-0 if there is none.
func (cl *claim) firstPending(start value.StreamID) (value.StreamID, bool) {
	if rest := cl.stream.GroupPending(cl.group, start, value.MaxStreamID); rest.Len() > 0 {
		return rest.At(0).ID, true
	}
	return value.StreamID{}, false
}
