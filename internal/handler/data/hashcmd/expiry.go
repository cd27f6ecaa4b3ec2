package hashcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// What the commands reply for each field, other than a time.
const (
	missingField = -2
	neverExpires = -1
	unchanged    = 0
	changed      = 1
	deleted      = 2
)

// latestExpiryMillis is Redis's limit, some time in the year 4199.
const latestExpiryMillis = 1<<46 - 1

func expiryCommands() []command.Spec {
	const (
		read   = command.ReadOnly | command.Fast
		change = command.Write | command.Fast
		grow   = change | command.DenyOOM
	)
	updates, reads := command.FirstKey(command.RW|command.Update), command.FirstKey(command.RO|command.Access)
	varies := []string{"nondeterministic_output"}
	return []command.Spec{
		{Name: "hexpire", Arity: -6, Flags: grow, Keys: updates, Run: expire(command.EX), Summary: "Makes fields expire after some seconds."},
		{Name: "hpexpire", Arity: -6, Flags: grow, Keys: updates, Run: expire(command.PX), Summary: "Makes fields expire after some milliseconds."},
		{Name: "hexpireat", Arity: -6, Flags: grow, Keys: updates, Run: expire(command.EXAT), Summary: "Makes fields expire at a Unix time in seconds."},
		{Name: "hpexpireat", Arity: -6, Flags: grow, Keys: updates, Run: expire(command.PXAT), Summary: "Makes fields expire at a Unix time in milliseconds."},
		{Name: "hpersist", Arity: -5, Flags: change, Keys: updates, Run: hpersist, Summary: "Removes the expiry of fields."},
		{Name: "httl", Arity: -5, Flags: read, Keys: reads, Tips: varies, Run: timeToLive(command.EX), Summary: "Returns the seconds until fields expire."},
		{Name: "hpttl", Arity: -5, Flags: read, Keys: reads, Tips: varies, Run: timeToLive(command.PX), Summary: "Returns the milliseconds until fields expire."},
		{Name: "hexpiretime", Arity: -5, Flags: read, Keys: reads, Run: timeToLive(command.EXAT), Summary: "Returns when fields expire, in Unix seconds."},
		{Name: "hpexpiretime", Arity: -5, Flags: read, Keys: reads, Run: timeToLive(command.PXAT), Summary: "Returns when fields expire, in Unix milliseconds."},
	}
}

const (
	errFieldCount = "ERR Number of fields must be a positive integer"
	errNoFields   = "ERR Mandatory argument FIELDS is missing or not at the right position"
)

// parseFields parses "FIELDS count field..." at argument i.
func parseFields(c *command.Call, i int, countError string) ([][]byte, bool) {
	if !c.Is(i, "fields") {
		c.Out.Error(errNoFields)
		return nil, false
	}
	count, ok := c.IntIn(i+1, 1, math.MaxInt64, countError)
	fields := c.Args[i+2:]
	if ok && count != int64(len(fields)) {
		c.Out.Error("ERR The `numfields` parameter must match the number of arguments")
		return nil, false
	}
	return fields, ok
}

// answerEach replies for each field: with answer if the hash has it.
func answerEach(c *command.Call, h *value.Hash, fields [][]byte, answer func(field []byte, expiresAt int64) int64) {
	c.Out.Array(len(fields))
	for _, field := range fields {
		if _, found := h.Get(field); found {
			c.Out.Int(answer(field, h.Expiry(field)))
		} else {
			c.Out.Int(missingField)
		}
		c.Pacer.Step()
	}
}

func timeToLive(form command.TimeForm) func(*command.Call) {
	return reading(func(c *command.Call, v value.Value) {
		fields, ok := parseFields(c, 2, errFieldCount)
		if !ok {
			return
		}
		answerEach(c, v.Hash(), fields, func(_ []byte, expiresAt int64) int64 {
			if expiresAt == keyspace.NoExpiry {
				return neverExpires
			}
			return (expiresAt - form.OriginMillis(c) + form.UnitMillis - 1) / form.UnitMillis
		})
	})
}

func hpersist(c *command.Call) {
	v, ok := c.Edit(c.Args[1], value.KindHash)
	if !ok {
		return
	}
	fields, ok := parseFields(c, 2, errFieldCount)
	if !ok {
		return
	}
	persisted := false
	answerEach(c, v.Hash(), fields, func(field []byte, expiresAt int64) int64 {
		if expiresAt == keyspace.NoExpiry {
			return neverExpires
		}
		v.Hash().SetExpiry(field, keyspace.NoExpiry)
		persisted = true
		return changed
	})
	if persisted {
		c.Changed(c.Args[1], keyspace.ClassHash, "hpersist")
	}
}

func parseExpiry(c *command.Call, i int, form command.TimeForm) (int64, bool) {
	if n, ok := resp.ParseInt(c.Args[i]); ok && n < 0 {
		c.Out.Error("ERR invalid expire time, must be >= 0")
		return 0, false
	}
	expiresAt, ok := c.ExpiryTime(i, form, 0)
	if ok && expiresAt > latestExpiryMillis && !c.Tx.Replays {
		c.Out.Error(command.ExpiryError(c.Spec))
		return 0, false
	}
	return max(1, expiresAt), ok
}

func expire(form command.TimeForm) func(*command.Call) {
	return func(c *command.Call) {
		v, ok := c.Edit(c.Args[1], value.KindHash)
		if !ok {
			return
		}
		expiresAt, ok := parseExpiry(c, 2, form)
		if !ok {
			return
		}
		condition, fieldsAt := command.ExpiryConditionNamed(c.Args[3]), 3
		if condition != 0 {
			fieldsAt++
		} else if count, _ := resp.ParseInt(c.Args[4]); count > 0 && count == int64(len(c.Args)-6) {
			// Since 8.4, Redis takes the condition after the fields too.
			if condition = command.ExpiryConditionNamed(c.Args[len(c.Args)-1]); condition != 0 {
				expireFields(c, v, c.Args[5:len(c.Args)-1], condition, expiresAt)
				return
			}
		}
		if fields, ok := parseFields(c, fieldsAt, "ERR Parameter `numFields` should be greater than 0"); ok {
			expireFields(c, v, fields, condition, expiresAt)
		}
	}
}

func expireFields(c *command.Call, v *value.Value, fields [][]byte, condition command.ExpiryCondition, expiresAt int64) {
	key, passed := c.Args[1], c.HasPassed(expiresAt)
	var affected [][]byte
	answerEach(c, v.Hash(), fields, func(field []byte, current int64) int64 {
		if !condition.Allows(current, expiresAt) {
			return unchanged
		}
		if affected = append(affected, field); passed {
			v.Hash().Remove(field)
			return deleted
		}
		v.Hash().SetExpiry(field, expiresAt)
		return changed
	})
	switch {
	case len(affected) == 0:
	case passed:
		fieldsDeleted(c, v, affected)
	default:
		c.Changed(key, keyspace.ClassHash, "hexpire")
		logExpiry(c, expiresAt, affected...)
	}
}

// fieldsDeleted announces and logs the removal of fields from v, if there are any.
func fieldsDeleted(c *command.Call, v *value.Value, fields [][]byte) {
	if len(fields) > 0 {
		c.Shrunk(c.Args[1], v, keyspace.ClassHash, "hdel")
		logFields(c, c.Effect("HDEL", 1+len(fields)).Bytes(c.Args[1]), fields)
	}
}

func logExpiry(c *command.Call, expiresAt int64, fields ...[]byte) {
	logFields(c, c.Effect("HPEXPIREAT", 4+len(fields)).Bytes(c.Args[1]).Int(expiresAt).String("FIELDS").Int(int64(len(fields))), fields)
}

func logFields(c *command.Call, effect keyspace.Effect, fields [][]byte) {
	for _, field := range fields {
		effect.Bytes(field)
		c.Pacer.Step()
	}
}
