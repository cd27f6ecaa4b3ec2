package streamcmd

import (
	"bytes"
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const errNeedsKey = "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically."

// quoted repeats a name in an error. Redis does so in full, up to any zero byte.
func quoted(name []byte) string {
	const longestBytes = 4 << 10
	name, _, _ = bytes.Cut(name[:min(len(name), longestBytes)], []byte{0})
	return "'" + string(name) + "'"
}

func noSuchKeyOrGroup(key, group []byte) string {
	return "NOGROUP No such key " + quoted(key) + " or consumer group " + quoted(group)
}

// readGroup borrows the stream and the group of a command of the form "key group".
func readGroup(c *command.Call) (v value.Value, g value.Group, ok bool) {
	if v, ok = c.Read(c.Args[1], value.KindStream); !ok {
		return v, g, false
	}
	if g, ok = v.Stream().Group(c.Args[2]); !ok {
		c.Out.Error(noSuchKeyOrGroup(c.Args[1], c.Args[2]))
	}
	return v, g, ok
}

// subcommandStream borrows the key of a subcommand, which must exist.
func subcommandStream(c *command.Call, ifMissing string) (value.Value, bool) {
	v, ok := c.Read(c.Args[2], value.KindStream)
	if ok && !v.Exists() {
		c.Out.Error(ifMissing)
	}
	return v, ok && v.Exists()
}

// subcommandGroup is subcommandStream for the form "key group".
func subcommandGroup(c *command.Call, ifMissing string) (v value.Value, g value.Group, ok bool) {
	if v, ok = subcommandStream(c, ifMissing); !ok {
		return v, g, false
	}
	if g, ok = v.Stream().Group(c.Args[3]); !ok {
		c.Out.Error("NOGROUP No such consumer group " + quoted(c.Args[3]) + " for key name " + quoted(c.Args[2]))
	}
	return v, g, ok
}

func parseGroupOptions(c *command.Call, creating bool) (entriesRead int64, makeStream, ok bool) {
	entriesRead, ok = value.UnknownEntriesRead, true
	for i := 5; i < len(c.Args) && ok; i++ {
		switch {
		case creating && c.Is(i, "mkstream"):
			makeStream = true
		case c.Is(i, "entriesread") && i+1 < len(c.Args) && c.Tx.Replays:
			// A count that a client set to the maximum wraps around, as in Redis.
			i++
			entriesRead, ok = c.Int(i)
		case c.Is(i, "entriesread") && i+1 < len(c.Args):
			i++
			entriesRead, ok = c.IntBetween(i, value.UnknownEntriesRead, math.MaxInt64, "ERR value for ENTRIESREAD must be positive or -1")
		default:
			c.SubcommandSyntaxError()
			ok = false
		}
	}
	return entriesRead, makeStream, ok
}

func createGroup(c *command.Call) {
	const mostArguments = 8
	entriesRead, makeStream, ok := parseGroupOptions(c, true)
	if !ok {
		return
	}
	key := c.Args[2]
	v, ok := c.Edit(key, value.KindStream)
	switch {
	case !ok:
		return
	case !v.Exists() && !makeStream:
		c.Out.Error(errNeedsKey)
		return
	case len(c.Args) > mostArguments:
		c.SubcommandSyntaxError()
		return
	}
	id := v.Stream().History().LastID
	if !c.Is(4, "$") {
		if id, ok = idArgument(c, 4); !ok {
			return
		}
	}
	announce := c.Tx.Announce
	if !v.Exists() {
		c.Tx.Create(key, v, value.KindStream)
		announce = c.Tx.Changed // a new key is more than bookkeeping
	}
	if _, added := v.Stream().AddGroup(c.Args[3], id, entriesRead); !added {
		c.Out.Error("BUSYGROUP Consumer Group name already exists")
		return
	}
	announce(key, keyspace.ClassStream, "xgroup-create")
	c.Out.OK()
}

func moveGroup(c *command.Call) {
	const mostArguments = 7
	entriesRead, _, ok := parseGroupOptions(c, false)
	if !ok {
		return
	}
	v, g, ok := subcommandGroup(c, errNeedsKey)
	if !ok {
		return
	}
	if len(c.Args) > mostArguments {
		c.SubcommandSyntaxError()
		return
	}
	if g.EntriesRead = entriesRead; c.Is(4, "$") {
		g.LastID = v.Stream().History().LastID
	} else if g.LastID, ok = parseLimit(c.Args[4], 0); !ok {
		c.Out.Error(errInvalidID)
		return
	}
	c.Tx.Edit(c.Args[2]).Stream().UpdateGroup(g)
	c.Tx.Announce(c.Args[2], keyspace.ClassStream, "xgroup-setid")
	c.Tx.WakeBlocked(c.Args[2])
	c.Out.OK()
}

func destroyGroup(c *command.Call) {
	v, ok := subcommandStream(c, errNeedsKey)
	if !ok {
		return
	}
	g, exists := v.Stream().Group(c.Args[3])
	if !exists {
		c.Out.Int(0)
		return
	}
	c.Tx.Discard(c.Tx.Edit(c.Args[2]).Stream().RemoveGroup(g))
	c.Tx.Announce(c.Args[2], keyspace.ClassStream, "xgroup-destroy")
	c.Tx.WakeBlocked(c.Args[2])
	c.Out.Int(1)
}

func createConsumer(c *command.Call) {
	_, g, ok := subcommandGroup(c, errNeedsKey)
	if !ok {
		return
	}
	if _, added := c.Tx.Edit(c.Args[2]).Stream().AddConsumer(g, c.Args[4], c.Tx.NowMillis()); !added {
		c.Out.Int(0)
		return
	}
	c.Tx.Announce(c.Args[2], keyspace.ClassStream, "xgroup-createconsumer")
	c.Out.Int(1)
}

func deleteConsumer(c *command.Call) {
	v, g, ok := subcommandGroup(c, errNeedsKey)
	if !ok {
		return
	}
	owned := 0
	if consumer, exists := v.Stream().Consumer(g, c.Args[4]); exists {
		owned = v.Stream().AllOwned(consumer).Len()
		c.Revise(c.Args[2], owned, func(v *value.Value) { c.Tx.Discard(v.Stream().RemoveConsumer(consumer)) })
		c.Tx.Announce(c.Args[2], keyspace.ClassStream, "xgroup-delconsumer")
	}
	c.Out.Int(int64(owned))
}
