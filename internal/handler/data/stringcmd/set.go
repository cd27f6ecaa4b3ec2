package stringcmd

import (
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// put logs the outcome in place of the command, whose conditions and relative
// times would not replay.
func put(c *command.Call, key, text []byte, expiresAt int64) {
	if c.Tx.IsBigEffect(len(text)) {
		putBig(c, key, text, expiresAt)
		return
	}
	store(c, key, c.Store().NewText(text), expiresAt)
	switch expiresAt {
	case keyspace.NoExpiry:
		c.Effect("SET", 2).Bytes(key).Bytes(text)
	case keyspace.KeepExpiry:
		c.Effect("SET", 3).Bytes(key).Bytes(text).String("KEEPTTL")
	default:
		c.Effect("SET", 4).Bytes(key).Bytes(text).String("PXAT").Int(expiresAt)
	}
}

func putBig(c *command.Call, key, text []byte, expiresAt int64) {
	v := c.TakeText(text)
	// Looking the key up may log its expiry, which must come first.
	if old := c.Tx.Peek(key); expiresAt == keyspace.KeepExpiry {
		c.Tx.LogValue(key, &v, old.ExpiresAt)
	} else {
		c.Tx.LogValue(key, &v, expiresAt)
	}
	c.SkipLog()
	store(c, key, v, expiresAt)
}

func store(c *command.Call, key []byte, v value.Value, expiresAt int64) {
	c.Tx.Put(key, v, expiresAt)
	c.Changed(key, keyspace.ClassString, "set")
	if expiresAt > 0 {
		c.Changed(key, keyspace.ClassGeneric, "expire")
	}
}

// putPairs stores the arguments as keys and values. Unless one is big, the command is logged as it came.
func putPairs(c *command.Call) {
	hasBig := slices.ContainsFunc(c.Args, func(arg []byte) bool { return c.Tx.IsBigEffect(len(arg)) })
	for i := 1; i < len(c.Args); i += 2 {
		if hasBig {
			put(c, c.Args[i], c.Args[i+1], keyspace.NoExpiry)
		} else {
			store(c, c.Args[i], c.Store().NewText(c.Args[i+1]), keyspace.NoExpiry)
		}
		c.Pacer.Step()
	}
}

func exists(c *command.Call, key []byte) bool {
	v := c.Tx.Use(key)
	return v.Exists()
}

// setAccess lets a user who may only write use SET, unless it returns the old value.
func setAccess(args [][]byte) command.KeyAccess {
	if slices.ContainsFunc(args[min(3, len(args)):], func(arg []byte) bool { return command.Is(arg, "get") }) {
		return command.RW | command.Access | command.Update
	}
	return command.OW | command.Update
}

func set(c *command.Call) {
	if len(c.Args) > 3 {
		setWithOptions(c)
		return
	}
	putPairs(c)
	c.Out.OK()
}

func setWithOptions(c *command.Call) {
	o, ok := parseOptions(c, 3, conditionOptions|optionGet|expiryOptions|optionKeepTTL)
	expiresAt := keyspace.NoExpiry
	if o.given&optionKeepTTL != 0 {
		expiresAt = keyspace.KeepExpiry
	} else if ok && o.timeIndex != 0 {
		expiresAt, ok = c.ExpiryTime(o.timeIndex, o.form, 1)
	}
	returnsOld := o.given&optionGet != 0
	if ok && returnsOld {
		_, ok = replyCurrent(c)
	}
	if !ok {
		return
	}
	key := c.Args[1]
	allowed := o.given&conditionOptions == 0 || exists(c, key) == (o.given&optionXX != 0)
	if allowed {
		put(c, key, c.Args[2], expiresAt)
	}
	switch {
	case returnsOld:
	case allowed:
		c.Out.OK()
	default:
		c.Out.Null()
	}
}

func setNX(c *command.Call) {
	missing := !exists(c, c.Args[1])
	if missing {
		putPairs(c)
	}
	c.Flag(missing)
}

func setExpiring(form command.TimeForm) func(*command.Call) {
	return func(c *command.Call) {
		if expiresAt, ok := c.ExpiryTime(2, form, 1); ok {
			put(c, c.Args[1], c.Args[3], expiresAt)
			c.Out.OK()
		}
	}
}

func getSet(c *command.Call) {
	if _, ok := replyCurrent(c); ok {
		put(c, c.Args[1], c.Args[2], keyspace.NoExpiry)
	}
}

func mset(c *command.Call) {
	if inPairs(c) {
		putPairs(c)
		c.Out.OK()
	}
}

func msetNX(c *command.Call) {
	if !inPairs(c) {
		return
	}
	for i := 1; i < len(c.Args); i += 2 {
		if exists(c, c.Args[i]) {
			c.Out.Int(0)
			return
		}
		c.Pacer.Step()
	}
	putPairs(c)
	c.Out.Int(1)
}

func inPairs(c *command.Call) bool {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ArityError(c.Spec))
		return false
	}
	return true
}
