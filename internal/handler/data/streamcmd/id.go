package streamcmd

import (
	"bytes"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	errInvalidID = "ERR Invalid stream ID specified as stream command argument"
	// maxIDBytes is the longest text that Redis reads as an id.
	maxIDBytes = 127
	// idTextBytes holds two 64-bit numbers and a dash.
	idTextBytes = 41
)

// parseID reads "millis-seq", or "millis" with missingSeq.
func parseID(text []byte, missingSeq uint64) (id value.StreamID, ok bool) {
	if len(text) > maxIDBytes {
		return id, false
	}
	millis, seq, hasSeq := bytes.Cut(text, []byte("-"))
	id.Seq = missingSeq
	if id.Millis, ok = parseIDPart(millis); ok && hasSeq {
		id.Seq, ok = parseIDPart(seq)
	}
	return id, ok
}

// parseIDPart allows what C's strtoull does: leading spaces, a plus sign and zeros.
func parseIDPart(text []byte) (uint64, bool) {
	if n, ok := resp.ParseInt(text); ok {
		return uint64(n), n >= 0
	}
	n, err := strconv.ParseUint(string(bytes.TrimPrefix(bytes.TrimLeft(text, " \t\n\v\f\r"), []byte("+"))), 10, 64)
	return n, err == nil
}

// idArgument parses argument i. Like the parsers below, it replies with the error itself.
func idArgument(c *command.Call, i int) (value.StreamID, bool) {
	id, ok := parseID(c.Args[i], 0)
	if !ok {
		c.Out.Error(errInvalidID)
	}
	return id, ok
}

// checkIDs makes sure that the arguments from first on are all ids.
func checkIDs(c *command.Call, first int) bool {
	for i := first; i < len(c.Args); i++ {
		if _, ok := idArgument(c, i); !ok {
			return false
		}
		c.Pacer.Step()
	}
	return true
}

// parseLimit is parseID that also takes "-" and "+", the least and greatest ids.
func parseLimit(text []byte, missingSeq uint64) (value.StreamID, bool) {
	switch string(text) {
	case "-":
		return value.StreamID{}, true
	case "+":
		return value.MaxStreamID, true
	}
	return parseID(text, missingSeq)
}

// edge is one end of an interval of ids.
type edge struct {
	missingSeq uint64
	// inward steps past an id that is excluded.
	inward   func(value.StreamID) (value.StreamID, bool)
	overflow string
}

var (
	startEdge = edge{0, value.StreamID.Next, "ERR invalid start ID for the interval"}
	endEdge   = edge{math.MaxUint64, value.StreamID.Previous, "ERR invalid end ID for the interval"}
)

// parse returns the outermost id that argument i includes.
func (e edge) parse(c *command.Call, i int) (id value.StreamID, ok bool) {
	text, excluded := bytes.CutPrefix(c.Args[i], []byte("("))
	if excluded {
		id, ok = parseID(text, e.missingSeq)
	} else {
		id, ok = parseLimit(text, e.missingSeq)
	}
	if !ok {
		c.Out.Error(errInvalidID)
	} else if excluded {
		if id, ok = e.inward(id); !ok {
			c.Out.Error(e.overflow)
		}
	}
	return id, ok
}

func parseInterval(c *command.Call, firstAt, lastAt int) (first, last value.StreamID, ok bool) {
	if first, ok = startEdge.parse(c, firstAt); ok {
		last, ok = endEdge.parse(c, lastAt)
	}
	return first, last, ok
}

func writeID(w *resp.Writer, id value.StreamID) {
	var text [idTextBytes]byte
	w.Bulk(id.AppendTo(text[:0]))
}

func logID(effect keyspace.Effect, id value.StreamID) keyspace.Effect {
	var text [idTextBytes]byte
	return effect.Bytes(id.AppendTo(text[:0]))
}
