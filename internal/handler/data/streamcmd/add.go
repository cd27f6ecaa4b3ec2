package streamcmd

import (
	"bytes"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// newID is the id that XADD was given, which may leave parts to the server.
type newID struct {
	value.StreamID
	anyMillis, anySeq bool
}

func parseNewID(text []byte) (id newID, ok bool) {
	if string(text) == "*" {
		return newID{anyMillis: true, anySeq: true}, true
	}
	if text, id.anySeq = bytes.CutSuffix(text, []byte("-*")); id.anySeq && bytes.IndexByte(text, '-') >= 0 {
		return id, false
	}
	id.StreamID, ok = parseID(text, 0)
	return id, ok
}

// after fills in the open parts, and reports whether the result follows last.
func (n newID) after(last value.StreamID, c *command.Call) (value.StreamID, bool) {
	id := n.StreamID
	if n.anyMillis {
		if id.Millis = uint64(c.Tx.NowMillis()); id.Millis <= last.Millis {
			return last.Next()
		}
	} else if n.anySeq && id.Millis == last.Millis {
		id.Seq = last.Seq + 1
	}
	return id, last.Before(id)
}

// addRequest is the options and the id of XADD.
type addRequest struct {
	trimming
	id           newID
	onlyIfExists bool
	fields       [][]byte
}

func parseAdd(c *command.Call) (r addRequest, ok bool) {
	at := 2
	for at < len(c.Args) && r.fields == nil {
		switch used, ok := r.parseOption(c, at); {
		case !ok:
			return r, false
		case used > 0:
			at += used
		case c.Is(at, "nomkstream"):
			r.onlyIfExists, at = true, at+1
		default:
			if r.id, ok = parseNewID(c.Args[at]); !ok {
				c.Out.Error(errInvalidID)
				return r, false
			}
			r.fields = c.Args[at+1:]
		}
	}
	switch {
	case !r.check(c):
	case len(r.fields) == 0 || len(r.fields)%2 != 0:
		c.Out.Error(command.ArityError(c.Spec))
	case r.id == newID{}:
		c.Out.Error("ERR The ID specified in XADD must be greater than 0-0")
	default:
		return r, true
	}
	return r, false
}

func add(c *command.Call) {
	r, ok := parseAdd(c)
	if !ok {
		return
	}
	key := c.Args[1]
	v, ok := c.Edit(key, value.KindStream)
	if !ok {
		return
	}
	stream := v.Stream()
	id, follows := r.id.after(stream.History().LastID, c)
	switch {
	case !v.Exists() && r.onlyIfExists:
		c.Out.Null()
		return
	case stream.History().LastID == value.MaxStreamID:
		c.Out.Error("ERR The stream has exhausted the last possible ID, unable to add more items")
		return
	case !follows:
		c.Out.Error("ERR The ID specified in XADD is equal or smaller than the target stream top item")
		return
	case !v.Exists():
		c.Tx.Create(key, v, value.KindStream)
	}
	stream.Append(id, r.fields)
	c.Changed(key, keyspace.ClassStream, "xadd")
	var effect keyspace.Effect
	leading, gaps := r.apply(c, stream)
	if leading > 0 {
		effect = c.Effect("XADD", 4+len(r.fields)).Bytes(key).String("MAXLEN").Int(int64(stream.Len() + len(gaps)))
	} else {
		effect = c.Effect("XADD", 2+len(r.fields)).Bytes(key)
	}
	logID(effect, id)
	for _, text := range r.fields {
		effect.Bytes(text)
		c.Pacer.Step()
	}
	logGaps(c, gaps)
	writeID(c.Out, id)
}
