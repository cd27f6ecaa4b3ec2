package hashcmd

import (
	"math"
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// HSETEX, HGETEX and HGETDEL each do the work of two older commands, and are logged as those.

// fieldRequest is the arguments of HSETEX or HGETEX, which may come in any order.
type fieldRequest struct {
	// words are fields or, for HSETEX, fields and their values.
	words [][]byte
	// expiresAt is a time, keyspace.NoExpiry or keyspace.KeepExpiry.
	expiresAt int64
	// Valkey has conditions on the key, beside those on the fields.
	ifFields, ifKey presence
}

// presence is a condition on whether something exists.
type presence uint8

const (
	either presence = iota
	absent
	present
)

func (p presence) allows(exists bool) bool { return p == either || exists == (p == present) }

func parseFieldRequest(c *command.Call, sets bool) (r fieldRequest, ok bool) {
	// Each command has a word for the expiry that it does not give by default.
	width, otherWord, otherExpiry := 1, "PERSIST", keyspace.NoExpiry
	r.expiresAt, ok = keyspace.KeepExpiry, true
	if sets {
		width, otherWord, otherExpiry, r.expiresAt = 2, "KEEPTTL", keyspace.KeepExpiry, keyspace.NoExpiry
	}
	objection, expiryGiven := "", false
	for i := 2; i < len(c.Args) && ok && objection == ""; i++ {
		form, isTime := command.TimeFormNamed(c.Args[i])
		switch hasValue := i+1 < len(c.Args); {
		case hasValue && r.words == nil && c.Is(i, "fields"):
			r.words, ok = countedWords(c, i+1, width)
			i += 1 + len(r.words)
		case expiryGiven && (isTime || c.Is(i, otherWord)):
			objection = "ERR Only one of EX, PX, EXAT, PXAT or " + otherWord + " arguments can be specified"
		case hasValue && isTime:
			i, expiryGiven = i+1, true
			r.expiresAt, ok = parseExpiry(c, i, form)
		case c.Is(i, otherWord):
			r.expiresAt, expiryGiven = otherExpiry, true
		case sets && (c.Is(i, "fnx") || c.Is(i, "fxx")):
			objection = r.ifFields.set(c.Is(i, "fxx"), "FXX or FNX")
		case sets && (c.Is(i, "nx") || c.Is(i, "xx")):
			objection = r.ifKey.set(c.Is(i, "xx"), "XX or NX")
		default:
			objection = "ERR unknown argument: " + command.Echo(c.Args[i])
		}
	}
	if ok && objection == "" && r.words == nil {
		objection = errNoFields
	}
	if objection != "" {
		c.Out.Error(objection)
	}
	return r, ok && objection == ""
}

func (p *presence) set(exists bool, words string) (objection string) {
	if *p != either {
		return "ERR Only one of " + words + " arguments can be specified"
	}
	*p = absent
	if exists {
		*p = present
	}
	return ""
}

// countedWords returns the groups of width arguments that follow their count at i.
func countedWords(c *command.Call, i, width int) ([][]byte, bool) {
	count, ok := c.IntIn(i, 1, math.MaxInt64, "ERR invalid number of fields")
	if !ok {
		return nil, false
	}
	rest := c.Args[i+1:]
	if count > int64(len(rest)/width) {
		c.Out.Error(command.ArityError(c.Spec))
		return nil, false
	}
	return rest[:int(count)*width], true
}

func hsetEx(c *command.Call) {
	r, ok := parseFieldRequest(c, true)
	if !ok {
		return
	}
	key := c.Args[1]
	v, ok := c.Edit(key, value.KindHash)
	if !ok {
		return
	}
	allowed, fields := r.ifKey.allows(v.Exists()), make([][]byte, 0, len(r.words)/2)
	for pair := range slices.Chunk(r.words, 2) {
		if fields = append(fields, pair[0]); allowed && r.ifFields != either {
			_, found := v.Hash().Get(pair[0])
			allowed = r.ifFields.allows(found)
		}
		c.Pacer.Step()
	}
	c.Flag(allowed)
	switch {
	case !allowed:
	case r.expiresAt > 0 && c.HasPassed(r.expiresAt):
		removed, _ := removeFields(c, v, fields)
		fieldsDeleted(c, v, removed)
	default:
		if !v.Exists() {
			c.Tx.Create(key, v, value.KindHash)
		}
		r.store(c, v.Hash(), fields)
	}
}

func (r *fieldRequest) store(c *command.Call, h *value.Hash, fields [][]byte) {
	key := c.Args[1]
	logFields(c, c.Effect("HSET", 1+len(r.words)).Bytes(key), r.words)
	for pair := range slices.Chunk(r.words, 2) {
		h.Update(pair[0], pair[1])
		if r.expiresAt != keyspace.KeepExpiry {
			h.SetExpiry(pair[0], r.expiresAt)
		} else if kept := h.Expiry(pair[0]); kept != keyspace.NoExpiry {
			logExpiry(c, kept, pair[0])
		}
		c.Pacer.Step()
	}
	c.Changed(key, keyspace.ClassHash, "hset")
	if r.expiresAt > 0 {
		c.Changed(key, keyspace.ClassHash, "hexpire")
		logExpiry(c, r.expiresAt, fields...)
	}
}

func hgetEx(c *command.Call) {
	r, ok := parseFieldRequest(c, false)
	switch {
	case !ok:
	case r.expiresAt == keyspace.KeepExpiry:
		withHash(c, func(c *command.Call, v value.Value) { replyFields(c, &v, r.words) })
	case r.expiresAt > 0 && c.HasPassed(r.expiresAt):
		takeFields(c, r.words)
	default:
		r.readAndRetime(c)
	}
}

func (r *fieldRequest) readAndRetime(c *command.Call) {
	key := c.Args[1]
	v, ok := c.Edit(key, value.KindHash)
	if !ok {
		return
	}
	var affected [][]byte
	for _, field := range r.words {
		if _, found := v.Hash().Get(field); found && (r.expiresAt > 0 || v.Hash().Expiry(field) > 0) {
			v.Hash().SetExpiry(field, r.expiresAt)
			affected = append(affected, field)
		}
		c.Pacer.Step()
	}
	switch {
	case len(affected) == 0:
	case r.expiresAt > 0:
		c.Changed(key, keyspace.ClassHash, "hexpire")
		logExpiry(c, r.expiresAt, affected...)
	default:
		c.Changed(key, keyspace.ClassHash, "hpersist")
		logFields(c, c.Effect("HPERSIST", 3+len(affected)).Bytes(key).String("FIELDS").Int(int64(len(affected))), affected)
	}
	replyFields(c, v, r.words)
}

func hgetDel(c *command.Call) {
	if fields, ok := parseFields(c, 2, errFieldCount); ok {
		takeFields(c, fields)
	}
}

// takeFields replies with the values of fields, and deletes them.
func takeFields(c *command.Call, fields [][]byte) {
	v, ok := c.Edit(c.Args[1], value.KindHash)
	if !ok {
		return
	}
	var removed [][]byte
	c.Out.Array(len(fields))
	for start := c.Out.Len(); len(fields) > 0 && c.Out.Len()-start < command.DirectBytes; fields = fields[1:] {
		writeData(c.Out, v.Hash(), fields[0])
		if v.Hash().Remove(fields[0]) {
			removed = append(removed, fields[0])
		}
		c.Pacer.Step()
	}
	if len(fields) > 0 {
		before, rest := v.Clone(), command.CloneArgs(fields)
		more, wasThere := removeFields(c, v, fields)
		removed = append(removed, more...)
		c.StreamOwned(before, func(w *resp.Writer, v value.Value) (err error) {
			for i := 0; i < len(rest) && err == nil; i++ {
				if wasThere[i] {
					writeData(w, v.Hash(), rest[i])
				} else {
					w.Null()
				}
				err = w.Spill()
			}
			return err
		})
	}
	fieldsDeleted(c, v, removed)
}

// removeFields returns the fields that it removed, and says of each given one whether it is among them.
func removeFields(c *command.Call, v *value.Value, fields [][]byte) (removed [][]byte, wasThere []bool) {
	wasThere = make([]bool, len(fields))
	for i, field := range fields {
		if wasThere[i] = v.Hash().Remove(field); wasThere[i] {
			removed = append(removed, field)
		}
		c.Pacer.Step()
	}
	return removed, wasThere
}
