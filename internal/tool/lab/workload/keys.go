package workload

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/lab/history"
)

const (
	// auditBatch is the number of keys read back by one MGET.
	auditBatch = 100
	// fillValueBytes is the size of each key of Fill.
	fillValueBytes = 100 << 10
)

// keys creates keys that nobody else writes.
var keys = workload{
	name:    "keys",
	clients: []clientKind{{hastyTimeout, createOnce}, {patientTimeout, createOnce}},
	audit:   auditKeys,
	check:   checkKeys,
}

// deletes creates such keys, and deletes most of them later.
var deletes = workload{name: "deletes", clients: []clientKind{{hastyTimeout, createAndDelete}, {hastyTimeout, createAndDelete}}, audit: auditKeys, check: checkKeys}

func (s *session) create(padding string, options ...string) *history.Op {
	value := s.newValue()
	op, _ := s.do(history.Create, value, append([]string{"SET", s.keyOf("write", value), text(value) + padding}, options...)...)
	return op
}

func createOnce(s *session) { s.create("") }

func createAndDelete(s *session) {
	if len(s.made) == 0 || s.random.IntN(5) < 3 {
		if op := s.create(""); op.IsDone() {
			s.made = append(s.made, op)
		}
		return
	}
	i := s.random.IntN(len(s.made))
	if op, _ := s.do(history.Delete, s.made[i].Value, "DEL", s.keyOf("write", s.made[i].Value)); op.MayHaveRun() {
		s.made = slices.Delete(s.made, i, i+1)
	}
}

// Fill writes keys of about so many bytes in all to a slot. It goes on after an
// error, until the keys are written or ctx ends.
func (l *Load) Fill(ctx context.Context, slot int, bytes int64) error {
	s := l.newSession(ctx, &keys, slot, l.router(ordinaryTimeout*4))
	defer s.sender.Close()
	filler := padding(fillValueBytes)
	for left := bytes; left > 0; {
		if op := s.create(filler); op.IsDone() {
			left -= fillValueBytes
		} else if !tick.Sleep(ctx, l.options.Pace) {
			return errors.New("the slot answers " + op.Reply)
		}
	}
	return nil
}

// padding follows a value.
func padding(bytes int) string { return " " + Noise(bytes) }

// Noise is random text, which a snapshot cannot compress away.
func Noise(bytes int) string {
	noise := make([]byte, (bytes+1)/2)
	rand.Read(noise)
	return hex.EncodeToString(noise)[:bytes]
}

// auditKeys records in Seen the values that it looked for, and those that it found.
func auditKeys(s *session, earlier []*history.Op) error {
	for batch := range slices.Chunk(withAction(earlier, history.Create), auditBatch) {
		args := []string{"MGET"}
		var asked []int64
		for _, op := range batch {
			args, asked = append(args, s.keyOf("write", op.Value)), append(asked, op.Value)
		}
		op, reply, err := s.insist(history.Audit, args)
		if err != nil {
			return err
		}
		op.Seen = [][]int64{asked, valuesIn(reply)}
	}
	return nil
}

func checkKeys(c *checker) {
	creates, removals := byValue(c.of(history.Create)), byValue(c.of(history.Delete))
	for _, audit := range c.of(history.Audit) {
		found := tally(audit.Seen[1])
		for _, value := range audit.Seen[0] {
			c.expectUnlessRemoved(creates[value], removals[value], audit, found[value])
		}
	}
}

// byValue keeps the last operation on each value.
func byValue(ops []*history.Op) map[int64]*history.Op {
	last := map[int64]*history.Op{}
	for _, op := range ops {
		last[op.Value] = op
	}
	return last
}

// expectUnlessRemoved checks a key that was made once, and perhaps deleted.
func (c *checker) expectUnlessRemoved(making, removal, audit *history.Op, count int) {
	switch {
	case removal == nil || !removal.MayHaveRun():
		c.expectOnce(making, audit, count)
	case removal.IsDone() && removal.Number == 0 && making.IsDone():
		c.missing(history.LostWrite, making, removal)
	case removal.IsDone() && count > 0:
		c.missing(history.CameBack, removal, showing(audit, "%d is there", making.Value))
	}
}
