package keycmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// The replies of TTL that are not times.
const (
	neverExpires = -1
	missingKey   = -2
)

func expire(form command.TimeForm) func(*command.Call) {
	return func(c *command.Call) {
		condition, ok := parseCondition(c)
		if !ok {
			return
		}
		expiresAt, ok := c.ExpiryTime(2, form, math.MinInt64)
		if !ok {
			return
		}
		entry := c.Tx.Peek(c.Args[1])
		applies := entry.Exists() && condition.Allows(entry.ExpiresAt, expiresAt)
		if applies {
			c.Expire(c.Args[1], expiresAt)
		}
		c.Flag(applies)
	}
}

func parseCondition(c *command.Call) (condition command.ExpiryCondition, ok bool) {
	for _, arg := range c.Args[3:] {
		named := command.ExpiryConditionNamed(arg)
		if named == 0 {
			c.Out.Error("ERR Unsupported option " + command.Echo(arg))
			return 0, false
		}
		condition |= named
	}
	switch {
	case condition&command.IfNone != 0 && condition != command.IfNone:
		c.Out.Error("ERR NX and XX, GT or LT options at the same time are not compatible")
	case condition&command.IfLater != 0 && condition&command.IfSooner != 0:
		c.Out.Error("ERR GT and LT options at the same time are not compatible")
	default:
		return condition, true
	}
	return 0, false
}

func persist(c *command.Call) { c.Flag(c.Persist(c.Args[1])) }

func timeToLive(form command.TimeForm) func(*command.Call) {
	return func(c *command.Call) {
		switch entry := inspect(c, c.Args[1]); {
		case !entry.Exists():
			c.Out.Int(missingKey)
		case entry.ExpiresAt == keyspace.NoExpiry:
			c.Out.Int(neverExpires)
		default:
			millis, unit := uint64(max(0, entry.ExpiresAt-form.OriginMillis(c))), uint64(form.UnitMillis)
			c.Out.Int(int64((millis + unit/2) / unit))
		}
	}
}
