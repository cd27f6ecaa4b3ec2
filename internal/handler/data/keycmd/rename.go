package keycmd

import (
	"bytes"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const errSameObject = "ERR source and destination objects are the same"

// place is a key in a database.
type place struct {
	db  int
	key []byte
}

// visit runs do with the place's database selected.
func (p place) visit(c *command.Call, do func()) {
	selected := c.Tx.DB()
	c.Tx.Select(p.db)
	do()
	c.Tx.Select(selected)
}

func (p place) isTaken(c *command.Call) (taken bool) {
	p.visit(c, func() {
		v := c.Tx.Use(p.key)
		taken = v.Exists()
	})
	return taken
}

// fill gives the place a new key, even if it had one.
func (p place) fill(c *command.Call, v value.Value, expiresAt int64) {
	p.visit(c, func() {
		c.Tx.Delete(p.key, keyspace.ServerDelete)
		c.Tx.Put(p.key, v, expiresAt)
	})
}

func (p place) announce(c *command.Call, event string) {
	p.visit(c, func() { c.Changed(p.key, keyspace.ClassGeneric, event) })
}

// relocate moves the first key, which exists, without touching its elements.
func relocate(c *command.Call, to place, fromEvent, toEvent string) {
	key := c.Args[1]
	entry := c.Tx.Peek(key)
	access := c.Keyspace().AccessOf(&entry)
	source := c.Tx.Edit(key)
	moved := *source
	*source = value.Value{}
	c.Tx.Settle()
	to.fill(c, moved, entry.ExpiresAt)
	if access.HasFrequency {
		to.visit(c, func() { c.Tx.SetAccess(to.key, access) })
	}
	c.Changed(key, keyspace.ClassGeneric, fromEvent)
	to.announce(c, toEvent)
}

func rename(c *command.Call) {
	if _, ok := renameKey(c, true); ok {
		c.Out.OK()
	}
}

func renameNX(c *command.Call) {
	if renamed, ok := renameKey(c, false); ok {
		c.Flag(renamed)
	}
}

func renameKey(c *command.Call, replaces bool) (renamed, ok bool) {
	if source := c.Tx.Use(c.Args[1]); !source.Exists() {
		c.Out.Error(command.ErrNoSuchKey)
		return false, false
	}
	to := place{c.Tx.DB(), c.Args[2]}
	if bytes.Equal(c.Args[1], to.key) || !replaces && to.isTaken(c) {
		return false, true
	}
	relocate(c, to, "rename_from", "rename_to")
	return true, true
}

func move(c *command.Call) {
	if c.Config().ClusterEnabled {
		c.Out.Error("ERR MOVE is not allowed in cluster mode")
		return
	}
	db, ok := parseDatabase(c, 2)
	if !ok {
		return
	}
	if db == c.Tx.DB() {
		c.Out.Error(errSameObject)
		return
	}
	source, to := c.Tx.Use(c.Args[1]), place{db, c.Args[1]}
	moves := source.Exists() && !to.isTaken(c)
	if moves {
		relocate(c, to, "move_from", "move_to")
	}
	c.Flag(moves)
}

func copyKey(c *command.Call) {
	to, replaces := place{c.Tx.DB(), c.Args[2]}, false
	for i := 3; i < len(c.Args); i++ {
		switch {
		case c.Is(i, "replace"):
			replaces = true
		case c.Is(i, "db") && i+1 < len(c.Args):
			i++
			var ok bool
			if to.db, ok = parseDatabase(c, i); !ok {
				return
			}
		default:
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	if to.db == c.Tx.DB() && bytes.Equal(c.Args[1], to.key) {
		c.Out.Error(errSameObject)
		return
	}
	source := c.Tx.Get(c.Args[1])
	copies := source.Exists() && (replaces || !to.isTaken(c))
	if copies {
		// The copy shares its pages for now, but not after a restart or a full sync.
		if !c.MayBuild(source.SizeBytes()) {
			return
		}
		entry := c.Tx.Peek(c.Args[1])
		copied := entry.Value
		// The keyspace copies a short string as it stores it.
		if copied.Kind() != value.KindString || copied.IsPaged() {
			copied = copied.Clone()
		}
		to.fill(c, copied, entry.ExpiresAt)
		to.announce(c, "copy_to")
	}
	c.Flag(copies)
}
