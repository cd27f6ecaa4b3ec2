package streamcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// parseHistory leaves EntriesAdded negative and MaxDeletedID zero if they are not given.
func parseHistory(c *command.Call) (h value.StreamHistory, ok bool) {
	h.EntriesAdded = -1
	h.LastID, ok = idArgument(c, 2)
	for i := 3; i < len(c.Args) && ok; i += 2 {
		switch hasValue := i+1 < len(c.Args); {
		case hasValue && c.Is(i, "entriesadded"):
			h.EntriesAdded, ok = c.IntBetween(i+1, 0, math.MaxInt64, "ERR entries_added must be positive")
		case hasValue && c.Is(i, "maxdeletedid"):
			if h.MaxDeletedID, ok = idArgument(c, i+1); ok && h.LastID.Before(h.MaxDeletedID) && !c.Tx.Replays {
				c.Out.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
				return h, false
			}
		default:
			c.Out.Error(command.ErrSyntax)
			return h, false
		}
	}
	return h, ok
}

func setHistory(c *command.Call) {
	next, ok := parseHistory(c)
	if !ok {
		return
	}
	v, ok := c.Edit(c.Args[1], value.KindStream)
	if !ok {
		return
	}
	switch stream := v.Stream(); {
	case !v.Exists():
		c.Out.Error(command.ErrNoSuchKey)
	case next.LastID.Before(stream.History().MaxDeletedID) && !c.Tx.Replays: // Redis 7.0 allows it, and logs it
		c.Out.Error("ERR The ID specified in XSETID is smaller than current max_deleted_entry_id")
	case stream.Len() > 0 && next.LastID.Before(stream.At(stream.Len()-1).ID):
		c.Out.Error("ERR The ID specified in XSETID is smaller than the target stream top item")
	case next.EntriesAdded >= 0 && next.EntriesAdded < int64(stream.Len()):
		c.Out.Error("ERR The entries_added specified in XSETID is smaller than the target stream length")
	default:
		if next.EntriesAdded < 0 {
			next.EntriesAdded = stream.History().EntriesAdded
		}
		if next.MaxDeletedID.IsZero() {
			next.MaxDeletedID = stream.History().MaxDeletedID
		}
		stream.SetHistory(next)
		c.Tx.Announce(c.Args[1], keyspace.ClassStream, "xsetid")
		c.Out.OK()
	}
}
