package bitcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// overflow is what to do with a number that does not fit its field.
type overflow uint8

const (
	wrap overflow = iota
	saturate
	fail
)

type action uint8

const (
	actionGet action = iota
	actionSet
	actionIncrement
)

// step is one subcommand of BITFIELD.
type step struct {
	field
	action   action
	operand  int64
	overflow overflow
}

// bitFieldAccess tells access control whether the command only reads.
func bitFieldAccess(args [][]byte) command.KeyAccess {
	i := 2
	for i+1 < len(args) {
		if command.Is(args[i], "overflow") {
			i += 2
		} else if command.Is(args[i], "get") {
			i += 3
		} else {
			break
		}
	}
	if i == len(args) {
		return command.RO | command.Access
	}
	return command.RW | command.Access | command.Update
}

func bitField(c *command.Call) {
	var few [16]step
	steps, ok := parseSteps(c, few[:0])
	if !ok {
		return
	}
	writtenEnd := 0
	for _, s := range steps {
		if s.action != actionGet {
			writtenEnd = max(writtenEnd, s.endByte())
		}
	}
	if writtenEnd > 0 && !c.Spec.Flags.Has(command.Write) {
		c.Out.Error("ERR BITFIELD_RO only supports the GET subcommand")
		return
	}
	key := c.Args[1]
	v, ok := c.Read(key, value.KindString)
	if !ok {
		return
	}
	// As in Redis, the string grows even for a write that then fails.
	text, changed := v.Text(), writtenEnd > v.Len()
	if writtenEnd > 0 {
		text = c.EditText(key, writtenEnd)
		text.WriteAt(nil, writtenEnd)
	}
	c.Out.Array(len(steps))
	for _, s := range steps {
		changed = s.apply(c, text) || changed
		c.Pacer.Step()
	}
	if changed {
		c.Changed(key, keyspace.ClassString, "setbit")
	}
}

// apply replies, and reports whether it changed the string.
func (s step) apply(c *command.Call, text *value.Text) bool {
	current := s.get(text)
	next, ok := s.next(current)
	switch {
	case !ok:
		c.Out.Null()
		return false
	case s.action == actionIncrement:
		c.Out.Int(next)
	default:
		c.Out.Int(current)
	}
	if next != current {
		s.set(text, next)
	}
	return next != current
}

// next returns the field's new value, or false if the step fails.
func (s step) next(current int64) (int64, bool) {
	low, high := s.limits()
	var next int64
	var above, below bool
	switch s.action {
	case actionGet:
		return current, true
	case actionSet:
		// For an unsigned field, Redis reads a negative number as a huge one.
		next = s.operand
		above, below = next > high || !s.signed && next < 0, next < low
	case actionIncrement:
		next = current + s.operand
		above, below = s.operand > 0 && (next > high || next < current), s.operand < 0 && (next < low || next > current)
	}
	switch {
	case !above && !below || s.overflow == wrap:
		return s.truncate(next), true
	case above:
		return high, s.overflow == saturate
	}
	return low, s.overflow == saturate
}

// parseSteps appends to steps.
func parseSteps(c *command.Call, steps []step) (_ []step, ok bool) {
	var s step
	for i := 2; i < len(c.Args); c.Pacer.Step() {
		operands := len(c.Args) - i - 1
		switch {
		case c.Is(i, "overflow") && operands >= 1:
			if s.overflow, ok = parseOverflow(c, i+1); !ok {
				return nil, false
			}
			i += 2
			continue
		case c.Is(i, "get") && operands >= 2:
			s.action = actionGet
		case c.Is(i, "set") && operands >= 3:
			s.action = actionSet
		case c.Is(i, "incrby") && operands >= 3:
			s.action = actionIncrement
		default:
			c.Out.Error(command.ErrSyntax)
			return nil, false
		}
		if !s.parseType(c, i+1) || !s.parseOffset(c, i+2, true) {
			return nil, false
		}
		if i += 3; s.action != actionGet {
			if s.operand, ok = c.Int(i); !ok {
				return nil, false
			}
			i++
		}
		steps = append(steps, s)
	}
	return steps, true
}

func parseOverflow(c *command.Call, i int) (overflow, bool) {
	for mode, name := range [...]string{wrap: "wrap", saturate: "sat", fail: "fail"} {
		if c.Is(i, name) {
			return overflow(mode), true
		}
	}
	c.Out.Error("ERR Invalid OVERFLOW type specified")
	return 0, false
}

func (f *field) parseType(c *command.Call, i int) (ok bool) {
	if name := c.Args[i]; len(name) > 1 && (name[0] == 'i' || name[0] == 'u') {
		f.signed = name[0] == 'i'
		f.width, ok = resp.ParseInt(name[1:])
	}
	if !ok || f.width < 1 || f.width > 64 || f.width == 64 && !f.signed {
		c.Out.Error("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
		return false
	}
	return true
}
