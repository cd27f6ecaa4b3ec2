package stringcmd

import (
	"math"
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

// setAccess lets a user who may only write use SET, unless it returns or compares the old value.
func setAccess(args [][]byte) command.KeyAccess {
	if slices.ContainsFunc(args[min(3, len(args)):], func(arg []byte) bool { return findOption(arg).flag&(optionGet|comparisonOptions) != 0 }) {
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
	if !ok {
		return
	}
	key, returnsOld := c.Args[1], o.given&optionGet != 0
	expiresAt, ok := o.expiry(c)
	allowed := true
	if ok && o.given&comparisonOptions != 0 {
		allowed, ok = o.compare(c)
	}
	if ok && returnsOld {
		_, ok = replyCurrent(c)
	}
	if !ok {
		return
	}
	allowed = allowed && o.allowsPresenceOf(c, key)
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

func (o *options) allowsPresenceOf(c *command.Call, key []byte) bool {
	return o.given&presenceOptions == 0 || exists(c, key) == (o.given&optionXX != 0)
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

func msetEx(c *command.Call) {
	count, ok := c.IntIn(1, 1, math.MaxInt32, "ERR invalid numkeys value")
	if !ok {
		return
	}
	end := 2 + 2*int(count)
	if end > len(c.Args) {
		c.Out.Error("ERR wrong number of key-value pairs")
		return
	}
	o, ok := parseOptions(c, end, presenceOptions|expiryOptions|optionKeepTTL)
	if !ok {
		return
	}
	expiresAt, ok := o.expiry(c)
	if !ok {
		return
	}
	for i := 2; i < end; i += 2 {
		if !o.allowsPresenceOf(c, c.Args[i]) {
			c.Out.Int(0)
			return
		}
		c.Pacer.Step()
	}
	for i := 2; i < end; i += 2 {
		put(c, c.Args[i], c.Args[i+1], expiresAt)
		c.Pacer.Step()
	}
	c.Out.Int(1)
}

func inPairs(c *command.Call) bool {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ArityError(c.Spec))
		return false
	}
	return true
}
