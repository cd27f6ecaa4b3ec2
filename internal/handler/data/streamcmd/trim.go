package streamcmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// Approximate trimming removes whole batches, or everything. These are the sizes
// that Redis has by default.
const (
	trimBatchEntries = 100
	defaultTrimLimit = 100 * trimBatchEntries
)

type trimStrategy uint8

const (
	noTrimming trimStrategy = iota
	toMaxLength
	toMinID
)

// trimming is the options that XADD and XTRIM share.
type trimming struct {
	strategy    trimStrategy
	maxLength   int64
	minID       value.StreamID
	approximate bool
	policy      policy
	// limit is the most entries to remove, or 0 for any number.
	limit      int64
	limitGiven bool
}

// parseOption returns how many arguments from i on it has used, which is none if
// they are not a trimming option.
func (t *trimming) parseOption(c *command.Call, i int) (used int, ok bool) {
	byLength := c.Is(i, "maxlen")
	switch named := policyNamed(c.Args[i]); {
	case named != noPolicy && t.policy == noPolicy:
		t.policy = named
		return 1, true
	case i+1 == len(c.Args):
		return 0, true
	case c.Is(i, "limit"):
		t.limit, ok = c.IntBetween(i+1, 0, math.MaxInt64, "ERR The LIMIT argument must be >= 0.")
		t.limitGiven = true
		return 2, ok
	case !byLength && !c.Is(i, "minid"):
		return 0, true
	case t.strategy != noTrimming:
		c.Out.Error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")
		return 0, false
	}
	threshold := i + 1
	if i+2 < len(c.Args) && (c.Is(i+1, "~") || c.Is(i+1, "=")) {
		t.approximate, threshold = c.Is(i+1, "~"), i+2
	}
	if byLength {
		t.strategy = toMaxLength
		t.maxLength, ok = c.IntBetween(threshold, 0, math.MaxInt64, "ERR The MAXLEN argument must be >= 0.")
	} else {
		t.strategy = toMinID
		t.minID, ok = idArgument(c, threshold)
	}
	return threshold - i + 1, ok
}

// check follows the last option.
func (t *trimming) check(c *command.Call) bool {
	switch {
	case t.limit != 0 && t.strategy == noTrimming:
		c.Out.Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")
		return false
	case t.strategy == noTrimming && c.Spec.Name == "xtrim":
		c.Out.Error("ERR syntax error, XTRIM must be called with a trimming strategy")
		return false
	case c.Tx.Replays:
		// Redis logs an approximate trim as an exact one, and leaves its LIMIT in.
		t.limit = 0
	case t.limitGiven && !t.approximate:
		c.Out.Error("ERR syntax error, LIMIT cannot be used without the special ~ option")
		return false
	case t.approximate && !t.limitGiven:
		t.limit = defaultTrimLimit
	}
	return true
}

// excess returns how many of the first entries are beyond the threshold, up to the limit.
func (t *trimming) excess(stream *value.Stream) (count int) {
	switch t.strategy {
	case toMaxLength:
		count = int(max(0, int64(stream.Len())-t.maxLength))
	case toMinID:
		count, _ = stream.Find(t.minID)
	}
	if t.limit > 0 {
		count = int(min(int64(count), t.limit))
	}
	if t.approximate && count < stream.Len() {
		count -= count % trimBatchEntries
	}
	return count
}

// apply trims the stream at the first argument. It returns how many entries went from the
// start, which the caller must log with the length that they left, and which went from later
// places, for logGaps.
func (t *trimming) apply(c *command.Call, stream *value.Stream) (leading int, gaps []value.StreamID) {
	leading = t.excess(stream)
	if leading == 0 {
		return 0, nil
	}
	switch groups := (references{c, stream}); {
	case stream.GroupCount() == 0:
	case t.policy == dropReferences:
		groups.dropFirst(leading)
	case t.policy == onlyAcknowledged:
		leading, gaps = t.pickAcknowledged(groups, leading)
	}
	if leading > 0 {
		c.Tx.Discard(stream.Cut(0, leading))
	}
	for _, id := range gaps {
		removeEntry(c, stream, id)
		c.Pacer.Steps(pendingSteps)
	}
	if leading+len(gaps) > 0 {
		c.Changed(c.Args[1], keyspace.ClassStream, "xtrim")
	}
	return leading, gaps
}

// pickAcknowledged finds up to wanted entries that no group needs. To reach a length it looks
// past those that must stay, but no further than the limit.
func (t *trimming) pickAcknowledged(groups references, wanted int) (leading int, gaps []value.StreamID) {
	end := groups.countReadByAll()
	if t.strategy == toMinID {
		end = min(end, wanted)
	} else if t.limit > 0 {
		end = int(min(int64(end), t.limit))
	}
	passed := false
	for entry := range groups.stream.Range(0, end, false) {
		switch {
		case leading+len(gaps) == wanted:
			return leading, gaps
		case groups.isNeeded(entry.ID):
			passed = true
		case passed:
			gaps = append(gaps, entry.ID)
		default:
			leading++
		}
	}
	return leading, gaps
}

func logGaps(c *command.Call, gaps []value.StreamID) { logIDs(c, "XDEL", gaps, c.Args[1]) }

func trim(c *command.Call) {
	var t trimming
	for at := 2; at < len(c.Args); {
		used, ok := t.parseOption(c, at)
		if !ok {
			return
		}
		if at += used; used == 0 {
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	if !t.check(c) {
		return
	}
	v, ok := c.Edit(c.Args[1], value.KindStream)
	if !ok {
		return
	}
	leading, gaps := t.apply(c, v.Stream())
	if leading > 0 {
		c.Effect("XTRIM", 3).Bytes(c.Args[1]).String("MAXLEN").Int(int64(v.Len() + len(gaps)))
	}
	logGaps(c, gaps)
	c.Out.Int(int64(leading + len(gaps)))
}
