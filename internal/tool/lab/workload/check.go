package workload

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

// Excuse is why an acknowledged write may be missing.
type Excuse int

// The excuses, from none to a whole one.
const (
	NoExcuse Excuse = iota
	// Unreported means that the faults destroyed every copy, but the cluster did not say so.
	Unreported
	Excused
)

// Faults tells the checks what the faults did to the data.
type Faults interface {
	// Excuse says whether a write may be missing, and from when on.
	Excuse(write *history.Op) (Excuse, time.Duration)
	// Scattered reports whether a slot's keys were in two shards when one of them
	// lost its data. Its keys may then have gone back to different times.
	Scattered(slot int) bool
}

// Outcome is what the checks found.
type Outcome struct {
	Findings history.Findings
	// Lost counts the acknowledged writes that are missing, less those that are Excused.
	Lost, Excused int
	Revenant      int // writes that were refused, and ran
	StaleReads    int
	// Linearizable is nil if the checker ran out of time.
	Linearizable *bool
}

// Check judges a history that ends with an audit. With nil for faults, no loss is excused.
func Check(ops []*history.Op, faults Faults) Outcome {
	outcome := Outcome{Linearizable: new(true)}
	deadline := time.Now().Add(checkTimeout)
	for _, part := range split(ops) {
		part.workload.check(&checker{part: part, Outcome: &outcome, faults: faults, deadline: deadline})
	}
	return outcome
}

// checker judges one part of a history.
type checker struct {
	*part
	*Outcome
	faults   Faults
	deadline time.Time
}

// of returns the operations with an action, whatever their outcome.
func (c *checker) of(action history.Action) []*history.Op {
	return withAction(c.ops, action)
}

func withAction(ops []*history.Op, action history.Action) []*history.Op {
	return slices.DeleteFunc(slices.Clone(ops), func(op *history.Op) bool { return op.Action != action })
}

// lastAudit is nil if the data could not be read back.
func (c *checker) lastAudit() *history.Op {
	if audits := c.of(history.Audit); len(audits) > 0 {
		return audits[len(audits)-1]
	}
	return nil
}

func (c *checker) excuse(write *history.Op) (Excuse, time.Duration) {
	if c.faults == nil {
		return NoExcuse, 0
	}
	return c.faults.Excuse(write)
}

func (c *checker) scattered() bool { return c.faults != nil && c.faults.Scattered(c.slot) }

func (c *checker) report(kind history.Kind, text string, proof ...*history.Op) {
	finding := history.Finding{Kind: kind, Text: text}
	for _, op := range proof {
		quoted := *op
		quoted.Seen = nil
		finding.Proof = append(finding.Proof, quoted)
	}
	c.Findings.Add(finding)
}

// missing records that an acknowledged write had no effect by the time of a later operation.
func (c *checker) missing(kind history.Kind, write, witness *history.Op) {
	if write.Lost {
		return
	}
	write.Lost = true
	excuse, from := c.excuse(write)
	if witness.Answered < from {
		excuse = NoExcuse
	}
	if excuse == Excused {
		c.Excused++
		return
	}
	c.Lost++
	switch {
	case excuse == Unreported:
		c.report(history.UnreportedLoss, "The faults destroyed every copy of an acknowledged write, and status has no warning of a possible loss in its shard.", write, witness)
	case kind == history.CameBack:
		c.report(kind, "Something is back after its removal was acknowledged.", write, witness)
	case c.faults == nil:
		c.report(kind, "An acknowledged write is missing.", write, witness)
	default:
		c.report(kind, "An acknowledged write is missing, although the faults left a copy that had to have it.", write, witness)
	}
}

// showing returns an audit with what it showed in place of its long reply.
func showing(audit *history.Op, format string, args ...any) *history.Op {
	shown := *audit
	if command, _, _ := strings.Cut(audit.Command, " "); command == "MGET" {
		shown.Command = fmt.Sprintf("MGET of %d keys", len(audit.Seen[0]))
	}
	shown.Reply = fmt.Sprintf(format, args...)
	return &shown
}

func tally(lists ...[]int64) map[int64]int {
	counts := map[int64]int{}
	for _, list := range lists {
		for _, value := range list {
			counts[value]++
		}
	}
	return counts
}

// expectOnce checks a write whose value an audit found so many times.
func (c *checker) expectOnce(write, audit *history.Op, count int) {
	switch {
	case count == 0 && write.IsDone():
		c.missing(history.LostWrite, write, showing(audit, "%d is not there", write.Value))
	case count > 0 && !write.MayHaveRun():
		// A client that retried it would have applied it twice.
		c.Revenant++
		c.report(history.RefusedApplied, "A write took effect, although its error invited a retry.", write, showing(audit, "%d is there", write.Value))
	case count > 1:
		c.report(history.AppliedTwice, "A write that was sent once took effect more than once.", write, showing(audit, "%d is there %d times", write.Value, count))
	}
}

// expectEachOnce checks that lists hold the values of some writes, and nothing else.
func (c *checker) expectEachOnce(writes []*history.Op, audit *history.Op, lists ...[]int64) {
	counts := tally(lists...)
	for _, write := range writes {
		c.expectOnce(write, audit, counts[write.Value])
		delete(counts, write.Value)
	}
	for value := range counts {
		c.report(history.NotWhole, "The data has a value that nobody wrote.", showing(audit, "%d is there", value))
	}
}

// expectOrder checks that no write comes before one that was acknowledged before it was sent.
func (c *checker) expectOrder(writes []*history.Op, audit *history.Op, list []int64) {
	byValue := map[int64]*history.Op{}
	for _, write := range writes {
		byValue[write.Value] = write
	}
	var lastSent *history.Op
	for _, value := range list {
		write := byValue[value]
		delete(byValue, value) // a second copy is another finding
		switch {
		case write == nil:
		case lastSent == nil || write.Sent > lastSent.Sent:
			lastSent = write
		case write.IsDone() && write.Answered < lastSent.Sent:
			c.report(history.OutOfOrder, "A write comes before one that was acknowledged before it was sent.",
				write, lastSent, showing(audit, "%d comes before %d", lastSent.Value, write.Value))
		}
	}
}

// expectCounts checks commands that each add one to something and return its size,
// and reads of that size. This shows a loss when it happens, not only at the end.
func (c *checker) expectCounts(adds []*history.Op, reads ...*history.Op) {
	var sent, acknowledged, destroyed []time.Duration
	for _, add := range adds {
		if add.MayHaveRun() {
			sent = append(sent, add.Sent)
		}
		if !add.IsDone() {
			continue
		}
		acknowledged = append(acknowledged, add.Answered)
		if excuse, from := c.excuse(add); excuse != NoExcuse {
			destroyed = append(destroyed, from)
		}
	}
	slices.Sort(sent)
	slices.Sort(acknowledged)
	slices.Sort(destroyed)
	before := func(times []time.Duration, limit time.Duration) int64 {
		n, _ := slices.BinarySearch(times, limit)
		return int64(n)
	}
	var highest *history.Op
	for _, op := range slices.Concat(adds, reads) {
		if !op.IsDone() {
			continue
		}
		least, most := before(acknowledged, op.Sent)-before(destroyed, op.Answered), before(sent, op.Answered)
		if op.IsWrite() {
			least++
		}
		switch {
		case op.Number < least && highest != nil:
			c.report(history.LostWrite, fmt.Sprintf("A count is %d, and the acknowledged writes that had to survive make it at least %d.", op.Number, least), highest, op)
			return
		case op.Number > most:
			c.report(history.AppliedTwice, fmt.Sprintf("A count is %d, and only %d writes can have run.", op.Number, most), op)
			return
		case highest == nil || op.Number > highest.Number:
			highest = op
		}
	}
}
