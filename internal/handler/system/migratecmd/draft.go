package migratecmd

import (
	"bytes"
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/clustercmd"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

const errBusyKey = "BUSYKEY Target key name already exists."

// arrival is the key that a connection is sending in pieces, if it has a draft.
type arrival struct {
	draft   *migration.Draft
	key     []byte
	db      int
	replace bool
}

var arrivals = command.NewLocal[arrival]()

// RESTORE-PIECE key <BEGIN [REPLACE] | ADD piece | END ttl>
func (f *Family) restorePiece(c *command.Call) {
	a, key := arrivals.Of(c.Client), c.Args[1]
	switch count := len(c.Args); {
	case c.Is(2, "begin") && (count == 3 || count == 4 && c.Is(3, "replace")):
		f.beginArrival(c, a, count == 4)
	case count != 4 || !c.Is(2, "add") && !c.Is(2, "end"):
		c.Out.Error(command.ErrSyntax)
	case a.draft == nil || a.db != c.Tx.DB() || !bytes.Equal(a.key, key):
		c.Out.Error("ERR RESTORE-PIECE without BEGIN for this key")
	case c.Is(2, "add"):
		clustercmd.Reply(c, f.mover.AddPiece(c, a.draft, c.Args[3]))
	default:
		f.endArrival(c, a)
	}
}

func (f *Family) beginArrival(c *command.Call, a *arrival, replace bool) {
	if a.draft != nil {
		c.Out.Error("ERR this connection has not finished its previous key")
		return
	}
	key := c.Args[1]
	if entry := c.Tx.Peek(key); entry.Exists() && !replace {
		c.Out.Error(errBusyKey)
		return
	}
	c.Tx.Long()
	*a = arrival{draft: f.mover.OpenDraft(slots.ForKey(key)), key: bytes.Clone(key), db: c.Tx.DB(), replace: replace}
	c.Out.OK()
}

func (f *Family) endArrival(c *command.Call, a *arrival) {
	expiresAt, ok := c.IntIn(3, 0, math.MaxInt64-c.Tx.NowMillis(), "ERR Invalid TTL value, must be >= 0")
	if !ok {
		return
	}
	if entry := c.Tx.Peek(a.key); entry.Exists() && !a.replace {
		c.Out.Error(errBusyKey)
		return
	}
	if expiresAt != keyspace.NoExpiry {
		expiresAt += c.Tx.NowMillis()
	}
	err := f.mover.Publish(c, a.draft, a.key, expiresAt)
	if err == nil {
		*a = arrival{}
		c.Client.SyncBeforeReply()
	}
	clustercmd.Reply(c, err)
}

// abandonArrival gives up what a closing connection has left unfinished.
func (f *Family) abandonArrival(client *command.Client) {
	if a := arrivals.Peek(client); a != nil && a.draft != nil {
		f.mover.CloseDraft(a.draft)
	}
}
