package migratecmd

import (
	"bytes"
	"context"
	"crypto/rand"
	"math"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/command"
	"github.com/sluice/sluice/internal/keyspace"
	"github.com/sluice/sluice/slots"
)

const (
	// draftLifetime after its latest piece ends a draft that a failover has orphaned.
	draftLifetime = 10 * time.Minute
	// abandonLimit bounds the wait to delete a draft, as when writes are paused.
	abandonLimit = time.Second
	errBusyKey   = "BUSYKEY Target key name already exists."
)

// draft is a key that a connection is building under a temporary name. Being an
// ordinary key, it reaches replicas and the AOF piece by piece.
type draft struct {
	key, name []byte
	db        int
	replace   bool
	keys      *keyspace.Keyspace
}

var drafts = command.NewLocal[draft]()

// RESTORE-PIECE key <BEGIN [REPLACE] | ADD piece | END ttl>
func (f *Family) restorePiece(c *command.Call) {
	d, key := drafts.Of(c.Client), c.Args[1]
	switch count := len(c.Args); {
	case c.Is(2, "begin") && (count == 3 || count == 4 && c.Is(3, "replace")):
		d.begin(c, key, count == 4)
	case count != 4 || !c.Is(2, "add") && !c.Is(2, "end"):
		c.Out.Error(command.ErrSyntax)
	case d.name == nil || d.db != c.Tx.DB() || !bytes.Equal(d.key, key):
		c.Out.Error("ERR RESTORE-PIECE without BEGIN for this key")
	default:
		if err := c.Tx.Reach(d.name); err != nil {
			c.Out.Error("ERR " + err.Error())
		} else if c.Is(2, "add") {
			f.addToDraft(c, d)
		} else {
			d.publish(c)
		}
	}
}

func (d *draft) begin(c *command.Call, key []byte, replace bool) {
	if d.name != nil {
		c.Out.Error("ERR this connection has not finished its previous key")
		return
	}
	if entry := c.Tx.Peek(key); entry.Exists() && !replace {
		c.Out.Error(errBusyKey)
		return
	}
	prefix, slot := []byte("sluice-draft:"+rand.Text()+":"), slots.ForKey(key)
	name := prefix
	for n := int64(0); slots.ForKey(name) != slot; n++ { // one name in 16,384 fits
		name = strconv.AppendInt(name[:len(prefix)], n, 36)
		c.Pacer.Step()
	}
	*d = draft{key: bytes.Clone(key), name: name, db: c.Tx.DB(), replace: replace, keys: c.Keyspace()}
	c.Out.OK()
}

func (f *Family) addToDraft(c *command.Call, d *draft) {
	if err := f.mover.StorePiece(c, d.name, c.Args[3]); err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	expiresAt := c.Tx.NowMillis() + draftLifetime.Milliseconds()
	c.Tx.SetExpiry(d.name, expiresAt)
	c.Effect("PEXPIREAT", 2).Bytes(d.name).Int(expiresAt)
	c.Out.OK()
}

func (d *draft) publish(c *command.Call) {
	expiresAt, ok := c.IntIn(3, 0, math.MaxInt64-c.Tx.NowMillis(), "ERR Invalid TTL value, must be >= 0")
	if !ok {
		return
	}
	if entry := c.Tx.Peek(d.key); entry.Exists() && !d.replace {
		c.Out.Error(errBusyKey)
		return
	}
	built := c.Tx.Use(d.name)
	if !built.Exists() {
		c.Out.Error("ERR the pieces of the key are gone")
		return
	}
	if expiresAt != keyspace.NoExpiry {
		expiresAt += c.Tx.NowMillis()
	}
	c.Tx.Put(d.key, built.Clone(), expiresAt)
	c.Tx.Delete(d.name, keyspace.Unlink)
	c.Changed(d.key, keyspace.ClassGeneric, "restore")
	c.Effect("RENAME", 2).Bytes(d.name).Bytes(d.key)
	if expiresAt == keyspace.NoExpiry {
		c.Effect("PERSIST", 1).Bytes(d.key)
	} else {
		c.Effect("PEXPIREAT", 2).Bytes(d.key).Int(expiresAt)
	}
	*d = draft{}
	c.Out.OK()
}

// abandonDraft deletes what a closing connection has left unfinished.
func abandonDraft(client *command.Client) {
	d := drafts.Peek(client)
	if d == nil || d.name == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), abandonLimit)
	defer cancel()
	tx := d.keys.NewTx()
	tx.Select(d.db)
	if tx.Begin(ctx, &keyspace.Scope{Keys: [][]byte{d.name}, Writes: true}) != nil {
		return
	}
	defer tx.End()
	if !d.keys.IsFollower() && tx.Delete(d.name, keyspace.Unlink) {
		tx.Effect("UNLINK", 1).Bytes(d.name)
	}
}
