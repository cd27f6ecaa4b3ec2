package command

import (
	"math"

	"github.com/sluice/sluice/internal/store/keyspace"
)

// TimeForm is a way of stating when something expires.
type TimeForm struct {
	// UnitMillis is 1000 for seconds and 1 for milliseconds.
	UnitMillis int64
	// Absolute counts from the Unix epoch rather than from now.
	Absolute bool
}

// The forms, named after SET's options.
var (
	EX   = TimeForm{UnitMillis: 1000}
	PX   = TimeForm{UnitMillis: 1}
	EXAT = TimeForm{UnitMillis: 1000, Absolute: true}
	PXAT = TimeForm{UnitMillis: 1, Absolute: true}
)

// TimeFormNamed returns the form that an option such as EX names.
func TimeFormNamed(arg []byte) (TimeForm, bool) {
	switch {
	case Is(arg, "ex"):
		return EX, true
	case Is(arg, "px"):
		return PX, true
	case Is(arg, "exat"):
		return EXAT, true
	}
	return PXAT, Is(arg, "pxat")
}

// OriginMillis returns the Unix time from which the form counts.
func (f TimeForm) OriginMillis(c *Call) int64 {
	if f.Absolute {
		return 0
	}
	return c.Tx.NowMillis()
}

// ExpiryTime parses argument i, which must be at least low, into Unix milliseconds.
func (c *Call) ExpiryTime(i int, form TimeForm, low int64) (int64, bool) {
	n, ok := c.Int(i)
	if !ok {
		return 0, false
	}
	origin := form.OriginMillis(c)
	if n < max(low, math.MinInt64/form.UnitMillis) || n > (math.MaxInt64-origin)/form.UnitMillis {
		c.Out.Error(ExpiryError(c.Spec))
		return 0, false
	}
	return origin + n*form.UnitMillis, true
}

// ExpiryError returns the reply to an expiry time that is out of range.
func ExpiryError(spec *Spec) string {
	return "ERR invalid expire time in '" + spec.Name + "' command"
}

// HasPassed reports whether setting this expiry time should delete at once.
func (c *Call) HasPassed(expiresAt int64) bool {
	return !c.Tx.Replays && expiresAt <= c.Tx.NowMillis()
}

// Expire makes a key that exists expire at a Unix time in milliseconds, or deletes
// it if that has passed. It announces and logs the change.
func (c *Call) Expire(key []byte, expiresAt int64) {
	if c.HasPassed(expiresAt) {
		c.Tx.Delete(key, keyspace.ExpiryDelete)
		c.Changed(key, keyspace.ClassGeneric, "del")
		c.Effect("DEL", 1).Bytes(key)
		return
	}
	expiresAt = max(1, expiresAt)
	c.Tx.SetExpiry(key, expiresAt)
	c.Changed(key, keyspace.ClassGeneric, "expire")
	c.Effect("PEXPIREAT", 2).Bytes(key).Int(expiresAt)
}

// Persist removes a key's expiry and reports whether it had one. It announces and
// logs the change.
func (c *Call) Persist(key []byte) bool {
	if c.Tx.Peek(key).ExpiresAt == keyspace.NoExpiry {
		return false
	}
	c.Tx.SetExpiry(key, keyspace.NoExpiry)
	c.Changed(key, keyspace.ClassGeneric, "persist")
	c.Effect("PERSIST", 1).Bytes(key)
	return true
}

// ExpiryCondition is a set of the options NX, XX, GT and LT.
type ExpiryCondition uint8

// The conditions, in that order.
const (
	IfNone ExpiryCondition = 1 << iota
	IfAny
	IfLater
	IfSooner
)

// ExpiryConditionNamed returns the condition that arg names, or 0.
func ExpiryConditionNamed(arg []byte) ExpiryCondition {
	for bit, name := range [...]string{"nx", "xx", "gt", "lt"} {
		if Is(arg, name) {
			return 1 << bit
		}
	}
	return 0
}

// Allows reports whether the current expiry may become next. No expiry counts as
// the latest of all.
func (e ExpiryCondition) Allows(current, next int64) bool {
	met := IfAny
	switch {
	case current == keyspace.NoExpiry:
		met = IfNone | IfSooner
	case next > current:
		met |= IfLater
	case next < current:
		met |= IfSooner
	}
	return e&^met == 0
}
